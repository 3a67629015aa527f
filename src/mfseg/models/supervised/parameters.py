"""The constants of the model that learns from scribbles on the image in hand, each with its origin."""

from __future__ import annotations

# Fitted on the real sets: scripts/fit_scribbles.py searches round these values, leaving out one set at a time.
NARROW_DECAY = 1.7  # the fall in a feature's log-weight for each doubling of its window, in the first kernel term
WIDE_DECAY = 0.25  # and in the second
DIRECTION_DISCOUNT = 1.1  # the fall in the log-weight of features of direction, which vary along a single stroke
PERSISTENCE_POWER = 1.7  # a feature counts if it marks regions; without this, noise hides a difference in direction
NARROW_SHARPNESS, WIDE_SHARPNESS = 0.42, 1.75  # inverse squared length scales
NARROW_VARIANCE, WIDE_VARIANCE = 3.8, 0.85
NOISE = 0.27  # the variance of one long stroke's label
BALANCE = 1.2  # the more a class is painted, the less each of its strokes says
PAINT_DISCOUNT = 0.48  # log-odds withdrawn for each e-fold of a class's strokes, or a correction lifts it everywhere
EVIDENCE_GAIN = 2.0  # on the logarithm of the pooled votes
HALF_EXTENT = 0.042  # the spread of a stroke that counts half, as a share of the image's side
POSITION_DROP = 5.6  # the fall in the log-odds of position's weight, per unit of accuracy on strokes left out
NEAR_GAIN = 2.1  # log-odds for a stroke's own class right beside it

# Set by hand on the real sets. Dice hardly depends on them.
PROCESS_GAIN = 4.5  # log-odds for each unit of the Gaussian process
VOTE_FLOOR, POSITION_FLOOR = 0.053, 0.03  # no vote is proof
EXTENT_STEEPNESS, LEAST_WEIGHT = 3.7, 0.013  # of a stroke's weight against its spread
POSITION_BIAS = 1.8  # the log-odds of position's weight at accuracy 0
# Distances are shares of the image's side.
NEAR_REACH, FAR_CORE, FAR_POWER = 0.024, 0.027, 2.8
TOUCH_UP_DISTANCE = 0.023  # added for each e-fold by which a stroke weighs less than a long one
STEP_COST = 0.03  # of a path over ground whose votes do not change
POOLING = 16.0  # σ in sites, where there is no edge at all
TEMPERATURE = 2.0  # the chain, the strokes' positions and the pixels repeat much of the same evidence
SOFTENING = 0.9  # σ in sites: pooling leaves ragged borders along edges

# Fine detail. scripts/fit_detail.py fits the coefficients of `gain_terms`. The others were set by hand on the real
# sets with thin structures; Dice hardly depends on them.
GAIN_COEFFICIENTS = 0.016, -0.0474, 0.0392, 0.0279
FULL_GAIN = 0.01  # the expected gain in Dice at which the pixel forest has its full weight
PIXEL_WEIGHT = 0.7  # that weight, as a share of the log-odds
BORDER_STROKE_WEIGHT = 6.0  # of a painted pixel near a stroke of another class; any other weighs 1
PIXEL_ANCHOR_WEIGHT = 0.25

# Strokes that correct classes. scripts/fit_corrections.py compares these values with their neighbours.
CORRECTION_MARGIN = 3.0  # the log-odds by which a stroke's class should lead on the stroke
ANCHOR_PRECISION = 20.0  # of all anchors together; a long stroke has 1 / NOISE
CORRECTION_NEAR_GAIN = 1.0  # log-odds for a stroke's own class right beside it

# Outlining one object: set by hand on the ultrasound and mammography sets.
APPEARANCE_FAILS = 0.8  # accuracy on strokes left out, below which appearance alone is not trusted
FEWEST_STROKES = 3  # in each class: any one or two look like an object
OBJECT_EDGE, OBJECT_STEEPNESS = 2.6, 2.5  # where the prior puts the outline, in standard deviations of the strokes
DETACHED = 3.0  # log-odds, at least, against a piece that holds no stroke
CLEARANCE = 2.4  # standard deviations to the nearest stroke of another class
MOST_RIM = 0.06  # the share of the image's frame that an enclosed object may touch

"""The constants of the model that learns from scribbles, each with its origin.

Read them as `parameters.NAME`, since the fitting scripts change them while they run.
"""

# The Gaussian process of `regression.py`. scripts/fit_scribbles.py fits these on the real sets, and tests the fit by
# leaving out one set at a time. The covariance has a narrow term and a wide one.
NARROW_DECAY = 1.7  # the fall in a feature's log-weight for each doubling of its window, in the narrow term
WIDE_DECAY = 0.25  # the same in the wide term
DIRECTION_DISCOUNT = 1.1  # the fall in the log-weight of features of direction, which vary along a single stroke
PERSISTENCE_POWER = 1.7  # favours features that mark regions; without it, noise hides a difference in direction
NARROW_SHARPNESS = 0.42  # the inverse squared length scale of the narrow term
WIDE_SHARPNESS = 1.75
NARROW_VARIANCE = 3.8
WIDE_VARIANCE = 0.85
NOISE = 0.27  # the variance of the label of one long stroke
BALANCE = 1.2  # the power with which a class's strokes each count less, the more of them there are

# From votes and strokes to evidence. The same script fits these.
PAINT_DISCOUNT = 0.48  # log-odds lost for each e-fold of a class's strokes, or a correction would lift it everywhere
EVIDENCE_GAIN = 2.0  # the factor on the logarithm of the pooled votes
HALF_EXTENT = 0.042  # the spread of a stroke that counts half, as a share of the image's side
POSITION_DROP = 5.6  # the fall in the log-odds of position's weight, for each unit of accuracy on strokes left out
NEAR_GAIN = 2.1  # the log-odds for a stroke's own class right beside it

# These were set by hand on the real sets. Dice hardly depends on them.
PROCESS_GAIN = 4.5  # the log-odds for each unit of the Gaussian process
VOTE_FLOOR = 0.053  # is added to votes before their logarithm is taken, since no vote is proof
POSITION_FLOOR = 0.03  # the same for the votes from position
EXTENT_STEEPNESS = 3.7  # how fast a stroke's weight rises with its spread
LEAST_WEIGHT = 0.013  # the weight of the smallest touch-up
POSITION_BIAS = 1.8  # the log-odds of position's weight where the accuracy is 0
POOLING = 16.0  # the σ, in sites, over which votes are averaged where there is no edge at all
TEMPERATURE = 2.0  # divides the log-odds, since the chain, the strokes' positions and the pixels repeat each other
SOFTENING = 0.9  # the σ, in sites, of a last blur, since pooling leaves ragged borders along edges

# The distances of `position.py`, which are shares of the image's side. They were set by hand too.
NEAR_REACH = 0.024  # the distance over which a stroke's hold on its surroundings falls to 1/e
FAR_CORE = 0.027  # is added to every distance, which keeps closeness finite on a stroke
FAR_POWER = 2.8  # the power with which closeness falls
TOUCH_UP_DISTANCE = 0.023  # is added for each e-fold by which a stroke weighs less than a long one
STEP_COST = 0.03  # the cost of a step over ground whose votes do not change; an average change costs 1

# Fine detail. scripts/fit_detail.py fits the coefficients, which multiply `detail.list_gain_terms`. The others were
# set by hand on the real sets with thin structures, and Dice hardly depends on them.
GAIN_COEFFICIENTS = 0.016, -0.0474, 0.0392, 0.0279
FULL_GAIN = 0.01  # the expected gain in Dice from which the pixel forest has its full weight
PIXEL_WEIGHT = 0.7  # that full weight, as a share of the log-odds
BORDER_STROKE_WEIGHT = 6.0  # the weight of a painted pixel near a stroke of another class; any other weighs 1
PIXEL_ANCHOR_WEIGHT = 0.25  # the weight of an unpainted pixel whose label is the model's own

# Strokes that correct classes. scripts/fit_corrections.py compares these values with their halves and doubles.
CORRECTION_MARGIN = 3.0  # the log-odds by which a stroke's class should lead on the stroke
ANCHOR_PRECISION = 20.0  # the precision of all anchors together; a long stroke has 1 / NOISE
CORRECTION_NEAR_GAIN = 1.0  # the log-odds for a stroke's own class right beside it

# Outlining one object. These were set by hand on the ultrasound and mammography sets. A radius is measured from the
# centre of the object's strokes, in standard deviations of their spread.
APPEARANCE_FAILS = 0.8  # below this accuracy on strokes left out, appearance alone is not trusted
FEWEST_STROKES = 3  # in each class, since any one or two strokes look like an object
OBJECT_EDGE = 2.6  # the radius at which the prior puts the outline
OBJECT_STEEPNESS = 2.5  # the fall in the prior's log-odds for each unit of radius
DETACHED = 3.0  # the least log-odds against a piece that holds no stroke
CLEARANCE = 2.4  # the least radius of the strokes of other classes, if the object is to count as enclosed
MOST_RIM = 0.06  # the share of the image's frame that an enclosed object may touch

"""The constants of the unsupervised models, each with its origin."""

from __future__ import annotations

# Fitted by scripts/fit_ranking.py, on generated images alone. The weights are in Dice.
RANKING_WEIGHTS = {
    "information": 0.211,
    "is a Student model": 0.037,
    "direction explained": 1.009,
    "level explained": -0.068,
}
THRESHOLD_BONUS = 0.1  # for each unit of its plainness; 0.05 scores the same there, but misses discs of 6 pixels

# Fitted on the real sets by scripts/fit_calibration.py, which leaves out one set at a time.
GUESS_WEIGHTS = {"constant": -1.75, "dissent": 2.3, "outlyingness": 0.41, "margin": -0.46}  # in log-odds
WEAK_GAP = 1.7  # by the same script: three in four generated single textures have a smaller gap

# Student models: set by hand on random walks and photographed textures. Saved classes depend on them.
STUDENT_FREEDOM = 8.0  # degrees of freedom: a speck or a scratch must not decide a region
LIKELIHOOD_WEIGHT = 2.7  # over the features' correlation area, since neighbouring sites share pixels
COARSE_SHARE = 0.5  # of the evidence, for the levels above the finest
BETA = 0.2, 1.3  # across scales, and within one
BETA_LIMIT = 0.3, 1.6  # stronger coupling freezes borders along the grid
VOLUME_BETA = 0.1, 0.57
VOLUME_GAIN = 3.0  # c2 is faint at any one site, and a curved surface would shrink away
FREQUENCY_BLUR = 1.5  # σ in sites, on the label frequencies
LOCAL_SHARE, LOCAL_BLUR, LOCAL_GAIN = 0.3, 5.0, 18.0  # of the probabilities that come from local evidence alone
DAMPING_LAG = 4  # sites between the pairs from which the effect of noise on c2 is learnt
DAMPING_DILUTION = 1.3  # the level is itself noisy, which flattens a regression on it

# Placing their borders by single pixels: likewise.
BORDER_NEIGHBOURHOOD = 3.0  # σ of the local class statistics, in blocks of 2×2 sites
BORDER_WEIGHT, BORDER_BLUR = 2.0, 0.45  # of the pixels' log-likelihood, and its σ in sites

# The search for their start: likewise.
START_WEIGHT, START_COUPLING, START_ROUNDS = 0.4, 6.0, 8  # of mean-field EM
AGREEMENT_REWARD = 3.0  # for a start that explains the scribbles
ENOUGH_AGREEMENT = 0.8  # more would favour a class that holds little but its scribbles
EXPLAINED = 0.2  # how far, from chance to certainty, c2 must predict the scribbles to be kept

# Patch models: set by hand on the real sets. Saved classes depend on the last two.
NARROW, BROAD = 6.0, 30.0  # σ of the pooling, in sites
THIN = 40  # sites across; broad pooling finds regions thinner than this, but wears them away
MOST_ODDS = 6.0  # log-odds: the classes' tails are heavier than a Gaussian's
PATCH_GAIN = 0.6  # the inverse temperature of the pixel probabilities

# Suggestions and calibration: set by hand on the real sets.
SAME_RAND_INDEX = 0.8  # candidates with a higher adjusted Rand index are one
NOVELTY = 0.3  # in Dice: what a suggestion gains by differing wholly from those before it
CONSENSUS = 0.1  # in Dice: what the first gains by agreeing wholly with its near ties
NEAR_TIE = 0.02  # in Dice
LEAST_DIP = 1.05  # a threshold comes first only if the histogram is a little more than flat there
PLAIN_DIP = 4.0  # and at once if it explains 94% of the variance, which saves making the other candidates
LEAST_CONTRAST = 6.0  # a threshold within three standard deviations of both classes speckles, and pooling does better
DISSENT_SCALE = 0.06  # a candidate that ranks this much lower counts 1/e as much
CALIBRATION_SHARING = 0.7  # of each class's covariance
WEAK_SPLIT_GUESS = 0.75  # the share of belief that is withdrawn from a border that may not be there

# Whether classes are distinct: just beyond what cuts through one texture gave (random walks, grass, gravel).
# For each feature set: the thickness past which a region counts no more, and the strength that chance stays below.
CHANCE = {"multifractality": (3.0, 1.7), "orientation+brightness": (10.0, 5.0)}
RIM = 3.0  # σ, in blocks, of what counts as near a border
WEAK_PRODUCT = 0.95  # a gap's size times its strength
SURE_CASCADE = 1.3  # one uniform cascade in ten has a cut that passes 1
TWO_PHASES = 4.5  # a gap that no cut through a bell curve gives, however fine its pieces

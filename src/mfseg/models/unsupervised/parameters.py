"""The constants of the unsupervised models, each with its origin."""

# The ranking of candidates. scripts/fit_ranking.py fits these on generated images alone. They are in units of Dice.
RANKING_WEIGHTS = {
    "information": 0.211,
    "is a Student model": 0.037,
    "direction explained": 1.009,
    "level explained": -0.068,
}
THRESHOLD_BONUS = 0.1  # for each unit of a threshold's plainness; 0.05 scores the same, but misses discs of 6 pixels

# The calibration of probabilities. scripts/fit_calibration.py fits the weights, which are log-odds, on the real sets.
GUESS_WEIGHTS = {"constant": -1.75, "dissent": 2.3, "outlyingness": 0.41, "margin": -0.46}
WEAK_GAP = 1.7  # the same script finds a smaller gap than this in three of four generated single textures

# Student models. These were set by hand on random walks and photographed textures. Saved classes depend on them.
STUDENT_FREEDOM = 8.0  # degrees of freedom; they are few, so that a speck or a scratch cannot decide a region
LIKELIHOOD_WEIGHT = 2.7  # is divided by the features' correlation area, since neighbouring sites share pixels
COARSE_SHARE = 0.5  # the share of the evidence that goes to the levels above the finest
BETA = 0.2, 1.3  # the granularity to start from: across scales, and within one
BETA_LIMIT = 0.3, 1.6  # stronger coupling would freeze borders along the grid
VOLUME_BETA = 0.1, 0.57  # the granularity of a volume, where it stays fixed
VOLUME_GAIN = 3.0  # on the evidence of c2 in a volume, which is so faint that a curved surface would shrink away
FREQUENCY_BLUR = 1.5  # the σ, in sites, of the blur on the label frequencies
LOCAL_SHARE = 0.3  # the share of the probabilities that comes from local evidence alone
LOCAL_BLUR = 5.0  # the σ, in sites, over which that evidence is averaged
LOCAL_GAIN = 18.0  # the factor on that average, before its softmax
DAMPING_LAG = 4  # sites between the pairs from which the effect of noise on c2 is learnt
DAMPING_DILUTION = 1.3  # makes up for noise in the amplitude itself, which flattens a regression on it

# The placing of their borders by single pixels, which was set in the same way.
BORDER_NEIGHBOURHOOD = 3.0  # the σ, in blocks of 2×2 sites, over which a class's statistics are averaged
BORDER_WEIGHT = 2.0  # the factor on the pixels' log-likelihood
BORDER_BLUR = 0.45  # the σ, in sites, of the blur on that log-likelihood

# The search for their start, which was set in the same way.
START_WEIGHT = 0.4  # the factor on the log-likelihood in mean-field EM
START_COUPLING = 6.0  # the log-odds for the class that all of a block's neighbours have
START_ROUNDS = 8  # of EM
AGREEMENT_REWARD = 3.0  # the log-likelihood, for each block, that a start gains by explaining the scribbles
ENOUGH_AGREEMENT = 0.8  # to reward more would favour a class that holds little but its scribbles
EXPLAINED = 0.2  # how far, from chance to certainty, c2 must predict the scribbles to be kept

# Patch models. These were set by hand on the real sets. Saved classes depend on the last two.
NARROW_POOLING = 6.0  # σ in sites
BROAD_POOLING = 30.0
THIN_REGIONS = 40  # sites across; broad pooling finds thinner regions too, but wears them away
MOST_ODDS = 6.0  # the most log-odds against a class, whose tails are heavier than a Gaussian's
PATCH_GAIN = 0.6  # the inverse temperature of the pixel probabilities

# Suggestions, thresholds and calibration. These were set by hand on the real sets.
SAME_RAND_INDEX = 0.8  # two candidates with a higher adjusted Rand index count as the same
NOVELTY = 0.3  # the Dice that a suggestion gains by differing wholly from those before it
CONSENSUS = 0.1  # the Dice that the first gains by agreeing wholly with its near ties
NEAR_TIE = 0.02  # a candidate that scores this much lower counts 1/e as much in that agreement
LEAST_DIP = 1.05  # a threshold comes first only if the histogram is a little lower there than a flat one
PLAIN_DIP = 4.0  # it comes first at once if it explains 94% of the variance, which saves making the other candidates
LEAST_CONTRAST = 6.0  # a threshold within three standard deviations of both classes speckles, and pooling does better
DISSENT_SCALE = 0.06  # a candidate that scores this much lower counts 1/e as much in the dissent
CALIBRATION_SHARING = 0.7  # how far each class's covariance is drawn toward the pooled one
WEAK_SPLIT_GUESS = 0.75  # the share of belief that is withdrawn from a border that may not be there

# Whether classes are distinct. These lie just beyond what cuts through one texture gave, in random walks, grass and
# gravel. `gaps.py` defines the size and the strength of a gap.
THICKEST = {"multifractality": 3.0, "orientation+brightness": 10.0}  # in blocks; a thicker region counts no more
CHANCE_STRENGTH = {"multifractality": 1.7, "orientation+brightness": 5.0}  # the size · √thickness that chance gives
RIM = 3.0  # the σ, in blocks, of what counts as near a border
WEAK_PRODUCT = 0.95  # the largest size times strength of a weak gap
SURE_CASCADE = 1.3  # the strength that classes by c2 need, since one uniform cascade in ten has a cut that passes 1
TWO_PHASES = 4.5  # a size that no cut through a bell curve gives, however fine its pieces

"""The constants of the published model, each with its origin."""

# From the paper.
PRIOR = 1e-3  # shape and scale of the inverse-gamma priors on θ1 and θ2
HIGHEST_FREQUENCY = 0.25  # cycles a site: the Whittle likelihood keeps |ω| ≤ π/2
NEAR_LAG = 3  # sites; up to here, neighbouring leaders share coefficients
REACH_DIVISOR = 4  # the covariance vanishes past r_j, the grid's side over this
GRANULARITY_LIMIT = 10.0

# Chosen on random walks like the paper's. From the paper's own start, the error is twice as high.
START_GRANULARITY_ACROSS = 0.5  # β_s
START_GRANULARITY_WITHIN = 4.0  # β_xy
START_SMOOTHING = 2.0  # σ, in patches, of the blur of c2⁰ before k-means
WARM_UP_DRAWS = 50  # of θ, before the first sweep of the labels

# Set without fitting, where the paper is silent.
START_C2 = -0.05  # this and the next are forgotten during the warm-up
START_INTERCEPT = 0.3
NEWEST_SHARE = 0.05  # of a draw, in the moving average of c2 that orders the classes
MIN_VARIANCE = 1e-3  # c2⁰ + c2·j·ln 2 can fall below zero
MIN_SITES = 16  # for a region to have a spectrum at one scale
MOST_POSITIVE_C2 = 0.01  # by regression; past it, a class is said not to scale
MOST_FLAT = 0.01  # the share of a class in flat patches, past which it is said not to scale
SATURATION_MARGIN = 0.1  # c1 this near to the number of vanishing moments is only a lower bound

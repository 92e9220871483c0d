"""The constants that shape the adjusted model's answers.

A constant with no cited source was set by judgement. In brackets is what changes when
it is halved or doubled, by ``examples/benchmarks/sensitivity.py`` on 14 real sets: the
number of fits whose m or doubts change, and the largest change in held-out log loss.
Those fits have at most 4,000 rows, and do not reach every safeguard. A constant with no
brackets has not been through that script.
"""

# Covariates

# The prior scale of the slopes, in log-odds for one standard deviation of a covariate.
# A lone weak slope then has a sigma near 1, and is within 3% of lme4's.
SLOPE_SIGMA = 1.5

# The degrees of freedom of their prior, which is Student's t. With 500 letters, 90%
# intervals then hold slopes from 0 to 8 about as often as they should.
SLOPE_FREEDOM = 2.0

# Tukey's "far out" fences, in interquartile ranges. Values beyond them do not inflate
# that standard deviation. [loss 0.2%]
FENCE = 3.0

# In standard deviations. A value further out has decided its row already, and would
# stall the solver. [no change]
CLIP_AT = 1000.0

# The level at which ``effects()`` lists an interaction with the latest letter. It
# changes no estimate. [no change]
INTERACTION_LEVEL = 0.01

# The last known letter

# The prior standard deviation of the log-odds of a repeat. Letters that repeat 95% of
# the time have about 3, and so cost half a nat.
REPEAT_SIGMA = 3.0

# Drift and seasons

# The limits on the knots of the drift's spline. [no change]
FEWEST_KNOTS = 8

# Quicker change is left to the running shares. [loss 0.4%]
MOST_KNOTS = 40

# How often the dates must span a calendar cycle, for it to be told from drift. It is
# just under 2, as two years may be 730 days. [no change]
FEWEST_CYCLES = 1.995

# A named season is reported as miscounted if another way to count the steps doubles its
# amplitude, which is this factor in strength,
MISCOUNTED_STRENGTH = 4.0

# and shows it at this level, which keeps an absent season quiet over many folds.
MISCOUNTED_LEVEL = 0.001

# Random intercepts and slopes

# Beyond this nearly every group keeps to one letter, and quadrature fails. [loss 0.3%]
MOST_GROUP_SIGMA = 5.0

# The weight of the penalty that shrinks the intercepts' covariance toward a single
# variance. Few unordered groups gain from more, and ordered ones from less.
# [mean loss 0.1%, on 22 kinds of panel]
SHAPE_PENALTY_PER_LETTER = 1.0

# With more letters, the intercepts have a single variance. With 16, a covariance would
# triple the selector's time.
MOST_CORRELATED_LETTERS = 12

# With more, a fit has no quadrature. It could afford only two or three nodes on
# each axis, which are too few to converge.
MOST_INTEGRATED_LETTERS = 5

# Laplace's error for a group falls as one over its count of the rarest letter, as
# Stirling's 1 / (12 n) does. From this count it is under 0.01 nats, so no quadrature is
# needed. [no change]
LAPLACE_COUNT = 20

# The nodes over which a known group's prediction is averaged. [no change]
MOST_NODES = 64

# In a fit, each axis of the intercepts' covariance has this many nodes, plus so many
# for each unit of its standard deviation, rounded up. The product has a limit. On 1,000
# groups of six letters, with three to five states, the evidence is then within a nat of
# that from ten times the nodes. A fixed four on every axis can diverge.
FEWEST_NODES = 1.5
NODES_PER_SIGMA = 2.5
MOST_PRODUCT_NODES = 256

# The rows that a typical group needs, to be tested for random slopes. [no change]
FEWEST_ROWS_FOR_SLOPES = 20

# The level of that test. A false alarm costs only time, as the variance is then
# estimated to be small. [no change]
RANDOM_SLOPE_LEVEL = 0.02

# A column that crosses its mean less often in a typical group is a trend, and gets no
# random slope. [loss 2.8%]
FEWEST_CROSSINGS = 3

# The harmonics of a season that may vary by group. A week has just these. [no change]
GROUP_HARMONICS = 3

# Dynamic prediction

# How far a history's oldest letter is taken to be from its sequence's start, if it is
# none. A few steps let a sticky chain show its group's level, and keep a short panel's.
STEPS_FROM_A_START = 4

# In log-odds: the most by which the other terms are taken to have ruled out a letter
# that a history holds. Beyond it a probability could underflow to zero.
MOST_SURPRISE = 50.0

# In log-odds: about how much the time terms may change within one bin of positions.
POSITION_TOLERANCE = 0.25

# The most bins of one width, and of one weight. A prediction's time goes with them.
MOST_BINS = 64

# Running shares

# In letters: for rates that last about a dozen, and about a hundred. A half-life of 3
# would absorb real memory. [m in 1, doubts in 1, loss 4.8%]
HALF_LIVES = (8.0, 32.0)

# For the shares after the latest letter, which have a Kth of the data. [loss 2.0%]
TRANSITION_HALF_LIFE = 64.0

# Shrinks them toward the overall shares, so that no one letter moves them far.
# [loss 2.5%]
PSEUDO_COUNT = 4.0

# Three of the longest half-lives, beyond which little weight is left. A new group's
# intercept is inferred from as many. [loss 1.5%]
MOST_LAGS = 200

# With fewer known lags on average, they would be just the last few letters, and would
# absorb real memory. [loss 2.2%]
FEWEST_LAGS = 7.0

# The prior standard deviation of their coefficients. One of 1 would take the recent
# shares for the true rates. It also serves the weight of the letter before a gap, which
# lies between 0 and 1. [loss 0.5%]
COEF_SIGMA = 0.5

# In nats. They can mimic groups and seasons, whose own terms tell a user more, so they
# must add this much evidence to be kept. [loss 2.7%]
RUNNING_SHARE_PENALTY = 2.0

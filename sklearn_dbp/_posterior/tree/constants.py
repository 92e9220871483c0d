"""The constants that shape the context tree's predictions.

They were chosen on the 15 sets that have no dagger in docs/benchmarks.md. In
brackets is the largest change in held-out log loss when one is halved or doubled, by
``examples/benchmarks/sensitivity.py`` on 23 real sets.
"""

# The blend of the tree and the back-off

# A symmetric Beta prior on the tree's weight has this many pseudo-rows, [loss 0.1%]
BLEND_PSEUDO_ROWS = 3.0

# and this share of the rows more, so that neither side is ever dropped. [loss 0.3%]
BLEND_FLOOR = 0.02

# Shrinks the share of repeats, by which a letter that was never followed is predicted.
# [no change]
STICKY_PSEUDO_ROWS = 10.0

# The log-linear pool: prior standard deviations of its exponents

# The blend's, around 1. [loss 3.4%]
BLEND_SIGMA = 0.3

# Those of the lags' effects, around 0: a part that the lags share, and a part for each.
# [loss 1.5%]
EFFECT_SIGMAS = (0.1, 0.1)

# The same, for repeating the letter at each lag. [loss 1.6%]
REPEAT_SIGMAS = (0.05, 0.045)

# For each class. It shrinks the frequencies after one lag toward the overall ones.
# [loss 1.5%]
LAG_PSEUDO_COUNT = 2.0

"""The constants that shape the back-off's answers.

A constant with no cited source was set by judgement. In brackets is what changes when
it is halved or doubled, by ``examples/benchmarks/sensitivity.py`` on 23 real sets: the
number of fits whose m or doubts change, and the largest change in held-out log loss.
Those fits have at most 4,000 rows, and do not reach every safeguard.
"""

# The hyperprior: normal in each log strength, and in the log-odds of the other two

# The prior mean of the log strength is this, plus the word's length.
# [m in 1, loss 0.6%]
LOG_STRENGTH = 2.0

# The prior mean of a discount, which is about a quarter. [loss 0.4%]
DISCOUNT_LOG_ODDS = -1.0

# For the strength, the discount and the blend of counts: wide, for all lengths
# together. [doubts in 1, loss 0.9%]
COMMON_SIGMAS = (3.0, 2.0, 2.0)

# And narrow from one length to the next. [m in 1, doubts in 1, loss 1.0%]
STEP_SIGMA = 0.5

# The log of the additive smoothing is normal too. At its mean it has almost no effect.
# [loss 0.5%]
SMOOTHING_MEAN = -3.5

# Three of these above the mean, it makes a word's letters equally likely. [loss 0.4%]
SMOOTHING_SIGMA = 3.0

# q is a / (a + this). A smoothing of this size expects a word's probabilities to be
# equal within a tenth. [loss 0.1%]
NEARLY_UNIFORM = 100.0

# A later start may be longer than any seen. So each start also counts as this much of a
# row without its own stage, or on a panel the other stages would never be learnt.
# [loss 0.4%]
UNSEEN_START_WEIGHT = 0.5

# They shrink each class's factor toward 1. An ending that came 40 times is then put
# right to within a tenth of its error. [10 changes the mean loss on 22 sets by 0.04%]
CLASS_PSEUDO_ROWS = 4.0

# The evidence

# In nats for each length. A long word that gets no weight predicts as its suffix does,
# and would otherwise tie with it. [m in 4, doubts in 1, loss 3.6%]
LENGTH_PENALTY = 2.0

# At m=0, the prior probability that all the letters are equally likely. It costs them
# about as much as the back-off does at 8 letters. Without it, 50 would be given m=1.
UNIFORM_SHARE = 0.01

# The default candidates stop when the distinct words are this share of the rows, as few
# then recur. [no change]
MOST_WORDS_PER_ROW = 0.9

# The factor by which the rows seen grow, from one batch of a long sequence to the next.
# [no change]
BATCH_GROWTH = 4

# Within a batch, a word must differ from its suffix by over about 3%, the inverse root
# of this, to gain from its length. [no change]
MOST_BATCH_STRENGTH = 1000.0

# The batches take the best of these multiples of their mass. With just the first, many
# sticky letters would be given too long a word.
BATCH_MASS_FACTORS = (1.0, 8.0, 1e6)

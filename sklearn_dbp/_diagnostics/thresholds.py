"""The thresholds that decide whether a doubt is raised.

A constant with no cited source was set by judgement. In brackets is what changes when
it is halved or doubled, by ``examples/benchmarks/sensitivity.py`` on 37 fits to 23 real
sets: the number of fits whose m or doubts change, and the largest change in held-out
log loss. Those fits have at most 4,000 rows, and do not reach every safeguard.
``examples/benchmarks/confounders.py`` measures the false alarms and the power.
"""

# Log Bayes factors, on the scale of Kass and Raftery (1995)

# The end of "not worth more than a bare mention". [doubts in 1]
BARE_MENTION = 1.0

# The start of "strong". [no change]
STRONG = 3.0

# The start of "very strong". [no change]
VERY_STRONG = 5.0

# The residual tests

# The significance level of each. Those that apply to one fit sum to about 3%, within a
# budget of 5% false alarms. Lower one to make its doubt rarer. [doubts in 3]
LEVELS = {
    "groups": 0.006,
    "persistence": 0.001,
    "local drift": 0.004,
    "drift": 0.012,
    "calendar": 0.004,
    "cycle": 0.004,
}

# In fewer, the p-values mean little. [no change]
FEWEST_ROWS = 20

# The rows of a block, or the expected repeats, by Cochran's rule for chi-squared tests.
# [no change]
FEWEST_EXPECTED = 5

# Only the residuals of so many of the commonest letters are tested. [doubts in 3]
N_LETTERS = 4

# Directions with less than this share of the largest variance are nearly constant, and
# are dropped. [no change]
LEAST_VARIANCE = 0.01

# The numbers of blocks into which the time is cut. Each is four times the last, so a
# change of any speed has a block of about its own length. [doubts in 1]
N_TIME_BLOCKS = (2, 8, 32, 128, 512)

# The lengths of the stretches into which each group is cut, for the same reason.
# [no change]
LOCAL_STRETCHES = (6, 16, 64, 256)

# The days that dates must span: about two years, four weeks and four days. [no change]
FEWEST_DAYS = {"month of the year": 700, "day of the week": 27, "hour of the day": 3.9}

# Of long input, so many evenly spaced stretches are tested, [no change]
N_STRETCHES = 64

# each of so many rows, which takes a few milliseconds. [no change]
STRETCH = 512

# The adjusted model's terms absorb most of a confounder. Its correlation may have been
# ten times what is left, and its gain the square of that. [no change]
ATTENUATION = 100.0

# Cycles

# In steps. These are common enough to be tested directly, which has more power than a
# search. [doubts in 1]
USUAL_CYCLES = (7, 12, 24)

# How often the data must span one of those. [no change]
FEWEST_USUAL_PERIODS = 4

# The blocks into which a cycle is cut. More would thin them for little gain.
# [no change]
MOST_PHASES = 24

# The probability that a search, or one test of a harmonic, finds a false cycle.
# [no change]
PERIODOGRAM_LEVEL = 0.003

# Enough for a smooth season, or a week of single days. [loss 0.1%]
USUAL_HARMONICS = 4

# Enough for a day of single hours. [loss 0.6%]
MOST_HARMONICS = 12

# A sub-multiple of a line's frequency counts at the level of a search of so many.
# [no change]
N_NEAR_A_HARMONIC = 30

# The frequencies whose median estimates the spectrum's background.
# [doubts in 1, loss 1.8%]
MEDIAN_WINDOW = 51

# A cycle that repeats less often cannot be told from drift. [doubts in 1, loss 1.8%]
FEWEST_PERIODS = 6

# Such as a day and a week. [loss 0.2%]
MOST_CYCLES = 2

# In steps. Fewer give too few frequencies for a median. [no change]
FEWEST_SEARCHED = 48

# Of long input only the start is searched, as gaps between stretches would blur a line.
# [no change]
MOST_SEARCHED = 4096

# Short sequences

# The letters in a typical sequence. Longer ones leave enough residuals to test.
# [no change]
SHORT_SEQUENCE = 12

# Fewer short sequences say too little of how they differ. [no change]
FEWEST_SHORT_SEQUENCES = 20

# The most letters, rows and words with which their mixed models are quick to fit.
# [no change]
MOST_PANEL_LETTERS = 6
MOST_PANEL_ROWS = 4000
MOST_PANEL_WORDS = 150

# A sequence needs so many letters beyond the word, to tell memory from a random
# intercept. [doubts in 1]
SPARE_LETTERS = 4

# Random intercepts that vary less than this make a negligible false memory. [no change]
SMALL_GROUP_SIGMA = 0.3

# With more than this, most groups keep to one letter, and say little of memory.
# [no change]
LARGE_GROUP_SIGMA = 2.0

# In nats. A lead over longer words that is this large is trusted even so. [doubts in 1]
SHORT_PANEL_MARGIN = 10.0

# The exact test of an adjusted choice

# Its level. A false last lag passes it, and a right m fails it, this often.
EXACT_TEST_LEVEL = 0.01

# They give the standard deviation of its statistic to about a tenth.
N_PERMUTATIONS = 50

# The counts

# The times that a word must occur, for its probabilities to be known at all.
# [no change]
FEWEST_PER_WORD = 10

# From here, a flat prior's K pseudo-counts outweigh most words' real counts.
# [doubts in 6]
MANY_LETTERS = 8

# The most cells of counts, and of those that are scored one row at a time, with which
# a look at a learnt prior or at the pairs of letters is quick. [no change]
MOST_CELLS = 2**18
MOST_SINGLE_ROWS = 2**12

# The level of the test of quasi-independence. [no change]
NO_REPEATS_LEVEL = 0.002

"""Every tuning constant of the search for a tolerance.

A record of format version 1 holds no rounds, and replays by searching again without the second
look. So such records differ if a constant changes that stands above "The second look".
"""

import math

# --- Shares of the tolerance: SAMPLING_SHARE² + (STEP_BIAS_SHARE + WORD_BIAS_SHARE)² = 1.

STEP_BIAS_SHARE = 0.45
WORD_BIAS_SHARE = 0.1
SAMPLING_SHARE = math.sqrt(1 - (STEP_BIAS_SHARE + WORD_BIAS_SHARE) ** 2)

# --- The first level, found from a few coupled paths on each level.

STABILITY_PATHS = 16
DEEPEST_STABILITY_LEVEL = 16
# The ratio to f's variance on the finest level above which a variance is put down to a blow-up.
EXPLOSION_RATIO = 1e6
# A value that is not finite moves the first level up, if it comes below FINEST_RESTART_LEVEL or
# within RESTART_LEVELS of the first stable level. A path that blows up moves it up on any level,
# until the search has cost RESTART_COST.
FINEST_RESTART_LEVEL = 8
RESTART_LEVELS = 4
RESTART_COST = 1e10
RESTART_COST_ON_NUMPY = 1e8
MOST_MOVES_OF_FIRST_LEVEL = 4

# --- The pilot.

# Its words are long, so that it sees the tails that a short word would cut off.
PILOT_Q = 24
PILOT_CORRECTIONS = 3
PILOT_SAMPLES = 512
MOST_PILOT_SAMPLES = 1 << 21
MOST_PILOT_SAMPLES_IN_PYTHON = 1 << 13
# With a kurtosis of κ, about samples/κ events carry the variance. This is the least number.
PILOT_EVENTS = 10
# The pilot shrinks with a cost limit below this.
FULL_PILOT_COST = 4e6
# Coarse grids can all miss most crossings of a barrier, or what a coefficient does in time.
LEAST_LEVEL_FOR_A_BARRIER = 8
LEAST_LEVEL_WITH_TIME = 10
# Above this kurtosis, a Python function is taken for a barrier.
BARRIER_KURTOSIS = 30

# --- The bits of a word. The bias from q is at most C·(1 − Var Y^(q)), for a sensitivity C.

PROBE_Q = 5
# Floors for C, as shares of f's large deviations. Rounding moves a jump by up to half a cell,
# which is 0.4·(1 − Var Y^(q)) of probability. A kink in the last cell costs a quarter of that.
SENSITIVITY_OF_A_JUMP = 0.4
SENSITIVITY_OF_A_KINK = 0.1
# The ratio of that bias to its share above which the search starts again with longer words.
WORD_BIAS_RESTART_RATIO = 2

# --- Samples.

FEWEST_SAMPLES = 32
# The ratio of the errors at which two stages aim. Each plans with the variances of the one before.
STAGE_RATIO = 4
# An early stage may miss its aim by this factor: the next one makes up for it.
STAGE_SLACK = 1.5
# Asking for a little too much saves a round, and every round costs a pairwise variant new rows.
OVERSHOOT = 1.05
# The number of events that a level's samples may have missed. Its variance is raised by that much,
# but not above what the level below foretells.
MISSED_EVENTS = 3
# Once a second look has found a surprise: the least variance of a level, as a share of the next's.
COARSER_LEVEL_SHARE = 0.25
# A round that would pass the cost limit shrinks by this factor until it fits.
SHRINK_TO_FIT = 0.8

# --- The bias beyond the finest level.

BIAS_WINDOW_LEVELS = 4
# The standard errors from zero at which a level's mean stands out from the noise.
CLEAR_MEAN_ERRORS = 4
# The standard errors by which means are moved to the cautious side.
CAUTION_ERRORS = 2
# A level must have the samples to meet events that move the answer by this share of the tolerance.
NOTICEABLE_BIAS_SHARE = 0.2
# The number of levels over which the excursions that the plain grid hides come to light.
EMERGING_LEVELS = 5
# Below this share of the size of f, a mean or a deviation is a rounding error.
ROUNDING = 1e-14

# --- The second look, at levels far finer than the one where the search would stop.

# The least level that it reaches, and the least number of levels that it adds to the search.
LOOK_LEVEL = 10
LOOK_DEPTH = 3
# It costs this share of what the search has cost, or more if its fewest samples do.
LOOK_COST_SHARE = 0.5
# How often it should meet an event as large as f's deviations that moves E f by a tolerance.
LOOK_EVENTS = 2
# The most steps that a level takes for that: LOOK_STEPS, and the cost limit over LOOK_LIMIT_RATIO.
LOOK_STEPS = 1 << 21
LOOK_STEPS_IN_PYTHON = 1 << 18
LOOK_LIMIT_RATIO = 1000
# The largest ratio of its variances to what the coarse levels foretell. They are expected to fall
# at LOOK_RATE_SHARE of the rate seen so far, once that rate is brought within LOOK_RATES.
LOOK_VARIANCE_RATIO = 2.5
LOOK_RATE_SHARE = 0.75
LOOK_RATES = (0.5, 1.0)
# A larger ratio is put down to chance, unless its probability is below this.
LOOK_FALSE_ALARM = 0.01
# The standard errors by which the sum of its means may pass the bias's share of the tolerance.
LOOK_MEAN_ERRORS = 3
# The error of the path without noise, in standard deviations, above which noise is weak. An error
# of 0.4 makes a tail event three times as rare, so a search for rare corrections takes less.
WEAK_NOISE_ERROR = 0.5
WEAK_NOISE_ERROR_IF_RARE = 0.15
# Where noise is weak: the samples of each level up to the one that is needed, and its most steps.
THOROUGH_SAMPLES = 4096
THOROUGH_STEPS = 1 << 22
# The largest ratio of their variances to those that the search reckoned with.
THOROUGH_VARIANCE_RATIO = 4
# The samples with which the bias from q is measured again, on a fine level.
LOOK_PROBE_SAMPLES = 256
# Variances that clearly fall at less than these rates are a reason to look, and then to warn.
SLOWEST_VARIANCE_RATE = 0.6
SLOWEST_VARIANCE_RATE_IF_ROUGH = 0.2

# --- Rare events, which trial paths have found in the formulas.

# How often the samples must meet an event that moves the answer by a tolerance.
EVENTS_AT_A_TOLERANCE = 5
# The share of those samples with which a first answer is accepted, without a new start.
MEETING_SLACK = 0.6
# A level has met an event if its large deviations have this share of the size.
SEEN_SHARE = 0.3
# The pilot that meets them may cost RESTART_COST, or this share of the cost limit.
RARE_EVENT_LIMIT_SHARE = 0.01

# --- The cross-check on the plain grid, where the scheme looked between breakpoints.

# Its finest level is at least this one, if f reads extremes.
CHECK_LEVEL = 6
# Its steps as a share of the search's, and their least number if f reads extremes.
CHECK_SHARE = 0.1
CHECK_STEPS = 1 << 19
# The standard errors by which its range reaches out to each side.
CHECK_ERRORS = 3
# If it disagrees it is tried again, two levels finer and with CHECK_GROWTH times the least steps.
CHECK_ATTEMPTS = 3
CHECK_GROWTH = 8

# --- One level alone, where coupling gains nothing.

# It gains nothing if a correction on the pilot's finest level keeps this share of f's variance,
USELESS_COUPLING_SHARE = 0.5
# and that level is at least this fine.
USELESS_COUPLING_LEVEL = 9
# The number of levels on which the bias is then fitted, and each one's share of the cost.
ONE_LEVEL_BIAS_LEVELS = 6
ONE_LEVEL_BIAS_COST_SHARE = 0.25

# --- Quasi-random rows.

# The replicates of each level. Their spread is its error.
SHIFTS = 16
# The first level takes as many samples as independent rows would need, up to this number of steps.
STEPS_TO_MEET_RARE_EVENTS = 1 << 16
# Doubling the points divides the variance by 2^p. p is what has been seen so far, plus this.
DOUBLING_OPTIMISM = 0.15
# p is a guess, so a round adds at most GROWTH times the cost so far, or COST_OF_A_ROUND if more.
GROWTH = 0.5
COST_OF_A_ROUND = 1e7
# The bits that a word gets beyond those that tell the points of a shift apart.
SPARE_BITS = 4
POINTS_RATIO_OF_A_NEW_LEVEL = 8
# The time that any sample takes, in units of the ledger.
COST_OF_A_SAMPLE = 16
# The samples that a finer level needs to become the first, and the largest ratio of the remaining
# cost with that change to the cost without it.
SAMPLES_TO_START_FINER = 512
SAVING_TO_START_FINER = 0.6
# That is not decided before this share of the work has been done.
WORK_TO_START_FINER = 0.02

# --- Warnings.

# The search's own cautious error is reported if the samples' is below this share of it.
LEAST_SHARE_OF_THE_ERROR = 0.1
# The error bar is in doubt if the standard error of its square is above this share of it.
DOUBTFUL_VARIANCE_ERROR = 0.4
# The deviations beyond the furthest that samples meet, from which on a path is out of reach.
FAR_DEVIATIONS = 0.5
# A tail is heavy if its fitted shape is above this, and fewer samples than this carry f's variance.
HEAVY_TAIL_SHAPE = 0.5
HEAVY_TAIL_EVENTS = 50
# The fit has an error of about 0.15. So above this kurtosis, this lower shape is enough.
HEAVY_TAIL_KURTOSIS = 300
NEARLY_HEAVY_TAIL_SHAPE = 0.3

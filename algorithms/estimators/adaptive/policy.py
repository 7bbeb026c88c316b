"""Every tuning constant of the search for a tolerance.

A record of format version 1 holds no rounds, and replays by searching again without the second
look. So a change to a constant above that heading makes such records differ.
"""

import math

# --- Shares of the tolerance: SAMPLING_SHARE² + (STEP_BIAS_SHARE + WORD_BIAS_SHARE)² = 1.

STEP_BIAS_SHARE = 0.45
WORD_BIAS_SHARE = 0.1
SAMPLING_SHARE = math.sqrt(1 - (STEP_BIAS_SHARE + WORD_BIAS_SHARE) ** 2)

# --- The first level, found from a few coupled paths on each level.

SCOUT_PATHS = 16
DEEPEST_SCOUTED_LEVEL = 16
# A variance so many times that of f on the finest level comes from paths that blew up.
EXPLOSION_RATIO = 1e6
# A value that is not finite moves the start up, if it comes below this level, or fewer than so many
# levels above the first stable one. A path that blows up does so until the search has this cost.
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
# With a kurtosis of κ, about samples/κ events carry the variance. The pilot wants this many.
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
# The search starts again with longer words if the floor passes its share so many times.
WORD_BIAS_RESTART_RATIO = 2

# --- Samples.

FEWEST_SAMPLES = 32
# Each stage aims at an error this many times smaller, on the statistics of the one before.
STAGE_RATIO = 4
# An early stage may miss its aim by this factor: the next one makes up for it.
STAGE_SLACK = 1.5
# Asking for a little too much saves a round, and every round costs a pairwise variant new rows.
OVERSHOOT = 1.05
# A level is taken to keep up with the variance of its neighbour until so many missed events
# would not make up the difference.
MISSED_EVENTS = 3
# After a second look has found more, a level is taken to have this share of the next one's.
FORERUNNER_SHARE = 0.25
# A round that would pass the cost limit shrinks by this factor until it fits.
SHRINK_TO_FIT = 0.8

# --- The bias beyond the finest level.

BIAS_WINDOW_LEVELS = 4
# A level's mean stands out from the noise if it is so many standard errors from zero.
CLEAR_MEAN_ERRORS = 4
# Means are moved by so many standard errors to the cautious side.
CAUTION_ERRORS = 2
# A level must have the samples to meet events that move the answer by this share of the tolerance.
NOTICEABLE_BIAS_SHARE = 0.2
# What the plain grid hides of an extreme comes to light over this many levels.
EMERGING_LEVELS = 5
# Below this share of the size of f, a mean or a deviation is a rounding error.
ROUNDING = 1e-14

# --- The second look, at levels far finer than the one where the search would stop.

# It reaches this level at least, and this many levels further.
LOOK_LEVEL = 10
LOOK_DEPTH = 3
# It costs this share of what the search has cost, or more if its fewest samples do.
LOOK_COST_SHARE = 0.5
# Events as large as f's deviations, which move the answer by a tolerance, are met this often,
LOOK_EVENTS = 2
# unless a level would take more than so many steps, or more than one in so many of the cost limit.
LOOK_STEPS = 1 << 21
LOOK_STEPS_IN_PYTHON = 1 << 18
LOOK_LIMIT_RATIO = 1000
# Its variances may be this many times what the coarse levels foretell. They are expected to fall
# at this share of the rate seen so far, within these limits on that rate.
LOOK_VARIANCE_RATIO = 2.5
LOOK_RATE_SHARE = 0.75
LOOK_RATES = (0.5, 1.0)
# More is put down to chance, unless that chance is below this.
LOOK_FALSE_ALARM = 0.01
# Its means may together pass the share of the bias by so many standard errors.
LOOK_MEAN_ERRORS = 3
# Noise is weak if the drift's error is above this many deviations. An error of 0.4 already makes an
# event in the tail three times as rare, so a search that is wary of rare events takes the second.
WEAK_NOISE_ERROR = 0.5
WEAK_NOISE_ERROR_IF_WARY = 0.15
# Where noise is weak, each level up to the one that it needs gets this many samples or steps.
THOROUGH_SAMPLES = 4096
THOROUGH_STEPS = 1 << 22
# Their variances may be this many times those that the search reckoned with.
THOROUGH_VARIANCE_RATIO = 4
# The bias from q is measured again on a fine level, with so many samples.
LOOK_PROBE_SAMPLES = 256
# Variances that clearly fall at less than these rates are a reason to look, and then to warn.
SLOWEST_VARIANCE_RATE = 0.6
SLOWEST_VARIANCE_RATE_IF_ROUGH = 0.2

# --- Rare events, which trial paths have found in the formulas.

# An event that moves the answer by a tolerance must be met this many times.
EVENTS_AT_A_TOLERANCE = 5
# A search that has this share of the samples which that takes does not start again.
MEETING_SLACK = 0.6
# A level has met an event if its large deviations have this share of the size.
SEEN_SHARE = 0.3
# The pilot that meets them may cost RESTART_COST, or this share of the cost limit.
RARE_EVENT_LIMIT_SHARE = 0.01

# --- The cross-check on the plain grid, where the scheme looked between breakpoints.

# Its finest level is at least this one, if f reads extremes.
CHECK_LEVEL = 6
# It takes this share of the steps of the search, and for extremes at least so many.
CHECK_SHARE = 0.1
CHECK_STEPS = 1 << 19
# Its range reaches so many standard errors to each side.
CHECK_ERRORS = 3
# If it disagrees it is tried again, two levels finer and with so many times the least steps.
CHECK_ATTEMPTS = 3
CHECK_GROWTH = 8

# --- One level alone, where coupling gains nothing.

# It gains nothing if a correction on the pilot's finest level keeps this share of f's variance,
USELESS_COUPLING_SHARE = 0.5
# and that level is at least this fine.
USELESS_COUPLING_LEVEL = 9
# The bias is then fitted on so many levels, each of which costs this share of the estimate.
LONE_BIAS_LEVELS = 6
LONE_BIAS_COST_SHARE = 0.25

# --- Quasi-random rows.

# The replicates of each level. Their spread is its error.
SHIFTS = 16
# The first level takes as many samples as independent rows would need, up to so many steps.
STEPS_TO_MEET_RARE_EVENTS = 1 << 16
# Doubling the points divides the variance by 2^p. p is what has been seen so far, plus this.
DOUBLING_OPTIMISM = 0.15
# That is a guess, so a round ends once it has added this share to the cost, or this cost if more.
GROWTH = 0.5
COST_OF_A_ROUND = 1e7
# Words that are too short to tell the points apart get so many bits more than that takes.
SPARE_BITS = 4
POINTS_RATIO_OF_A_NEW_LEVEL = 8
# The time that any sample takes, in units of the ledger.
COST_OF_A_SAMPLE = 16
# A finer level becomes the first if it has so many samples, and leaves this share of the cost.
SAMPLES_TO_START_FINER = 512
SAVING_TO_START_FINER = 0.6
# That is not decided before this share of the work has been done.
WORK_TO_START_FINER = 0.02

# --- Warnings.

# The search's own cautious error is reported if the samples' is below this share of it.
LEAST_SHARE_OF_THE_ERROR = 0.1
# The error bar is in doubt if the standard error of its square is above this share of it.
DOUBTFUL_VARIANCE_ERROR = 0.4
# A path is out of reach if it lies this many deviations beyond the furthest that samples meet.
FAR_DEVIATIONS = 0.5
# A tail is heavy if its fitted shape is above this, and fewer samples than this carry f's variance.
HEAVY_TAIL_SHAPE = 0.5
HEAVY_TAIL_EVENTS = 50
# The fit has an error of about 0.15. So above this kurtosis, this lower shape is enough.
HEAVY_TAIL_KURTOSIS = 300
NEARLY_HEAVY_TAIL_SHAPE = 0.3

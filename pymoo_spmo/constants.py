"""The constants that shape the default search, each with its reason, and the limits on input.

docs/method.md and docs/steering.md explain the methods that use them. A share of an input is of
its range, and a share of an objective is of the front's range. Guards against rounding, bounds on
memory and the thresholds that spot bad data stand beside their code.
"""

__all__: list[str] = []  # they may change in any release

# fmt: off

# The Gaussian processes
LENGTHSCALE = 0.4                 # times sqrt(d): the prior's median, since distances grow with d
LENGTHSCALE_SCATTER = (1.0, 0.5)  # its log deviation; less under noise, which mimics fine detail
ROUGH_NUGGET = (1e-5, 3.0)        # median and log deviation; far below it the likelihood is flat
SMOOTH_NUGGET = (1e-9, 3.0)       # for the paper's models and explanations, which interpolate
NOISY_NUGGET = (0.03, 2.5)        # a wide prior, since noise may be of any size
PESSIMISM = 1.0                   # deviations above the worst value; a fitted mean flatters corners
OUTPUT_WARP_EVIDENCE = 3.0        # log Bayes factor that an objective's log warp needs against none
SEPARATION = 0.01                 # of the points in the global model; a cluster hides the trend
WARP_DEVIATION = 1.5              # prior of an input's warp parameter; more can fold the input away
LARGEST_WARP = 6.9                # three decades, unless positive bounds span more
WARP_POINTS = 2                   # for each input, before a warp is learnt from them
REFIT_GROWTH = 1.4                # of the data between two global fits, which are costly
PAPER_REFIT_GROWTH = 1.1          # the paper refits at every step, and this comes close
LONGEST_REFIT_WAIT = 60           # evaluations between two global fits, however much data there is
LOCAL_REFIT_WAIT = 15             # evaluations between two local fits
FIT_EVALUATIONS = (30, 10)        # of the likelihood, afresh and from the last fit
WARP_EVALUATIONS = 12             # of the likelihood with the warp; more overfit

# A design that holds
NOISE_CHECK = "noise check"       # the origin of an evaluation that all but repeats an earlier one
NUDGE = 3e-8                      # of each real input then; only noise changes an output over it
NOISY_WIDENING = 1.3              # of a noisy limit's deviation; the design won by a good estimate
MARGIN = 1.7                      # such deviations by which the search stays inside a limit
CONFIRMING_SHARE = 0.1            # of the steps repeat a better design that probably holds
SCATTERED = 6                     # designs whose parts guide a step; as many more may be the best
EDGE_EVERY = 4                    # steps, of which one seeks where failures begin, under scatter

# Maximising NESPI
TEMPERATURE = 1e-6                # of the smoothed improvement; small enough for the last digits
CONTENDERS = 16                   # noisy points that may be the best; sampling is cubic in them
STARTS = (32, 64)                 # random points: uniform, and near the incumbent where gains are
RESTARTS = 3                      # of L-BFGS-B, from the best starts; they share each evaluation
RESTART_EVALUATIONS = 15          # of NESPI in each; the next step goes on from there
BLUR = 0.02                       # of a constraint in a first ascent; a cliff stops L-BFGS-B

# Regions
LARGEST_RADIUS = 0.3              # of a trust region; the global search makes longer steps
SHRINK = 0.65                     # of the radius with each failed step
MOST_MISSES = 12                  # failed steps after which a radius starts over
NOISY_RADIUS = 0.15               # fixed, since under noise a failed step says little
STRETCH = 30                      # the most that a region widens along an input that matters little
SPARSE_SHARE = 0.6                # of local steps move few inputs; a turned valley needs the rest
SPARSE_INPUTS = 6                 # that such a step moves, or a third of them if that is more
LOCAL_POINTS = (4, 8)             # in a local model: 4 d + 8, enough for slopes and some curvature
COARSE_RADII = (0.15, 0.6)        # large enough to step over a constraint's teeth

# The additive search
WAVE_CYCLES = (2.0, 25.0)         # across an input; fewer are a curve, more need too many points
WAVE_EVIDENCE = 10.0              # log Bayes factor that waves need; a scan finds some by luck
WAVY_SHARE = 0.4                  # of the steps once there are waves, whose jumps pay only later

# Curves and arrays
MOST_PARTS = 48                   # of all arrays together; each part has a Gaussian process
PARTS_PER_INPUT = 2               # of one array: its slopes, and as many directions of curvature
RESIDUAL_LENGTHSCALE = 2.5        # of the residuals' kernel; so long that few points give a plane
RESIDUAL_POINTS = 4               # times d + 1: the nearest evaluations that it interpolates
RESIDUAL_SEPARATION = 3e-3        # of those; closer ones would show a solver's tolerance as a slope
FIRST_STRIDE = 0.1                # of the first points of a fit, from its start along each input
FIT_RADII = (0.02, 0.3)           # the least and the largest reach of a Gauss-Newton step
FIT_GAIN = 1e-3                   # of the misfit; a smaller gain does not renew that search's share
FIT_PATIENCE = 2                  # steps without such a gain, after which each fades its share

# Sharing the steps
EQUAL_SHARE = 0.4                 # of the steps is shared equally, so that no search starves
MEMORY = 0.8                      # fading of a gain with each evaluation; the best search changes
COARSE_SHARE = 0.25               # while coarse steps gain; they do so too rarely to earn a share
COARSE_FADING = 0.97              # of that share with each failed step
EQUALITY_SHARE = 0.5              # for the global search; a local one only creeps along an equality
STALL_STEPS = 15                  # evaluations over which progress is judged
STALLED = 1e-2                    # gains below this share of the scores' spread: try other things
CONVERGED = 1e-5                  # gains below this, for twice as long, are no longer worth a model
STALLED_SHARE = 0.2               # for probes, and for extreme points, once the run has stalled
CONVERGED_SHARE = 0.8             # for probes once it has converged; the models can add nothing

# Estimating the utopian point and the scale
EXTREMES_SHARE = 0.6              # while every extreme point moves; they are most of the error then
EXTREMES_FADING = 0.7             # of an extreme point's share with each try that does not move it
EXTREMES_LOCAL_SHARE = 0.33       # of the tries are in a trust region, which gives precision
MOVED = 0.01                      # an extreme point that moves by less hardly moves the design
TIE_BREAK = 1e-3                  # weight of the objectives that an extreme point is not about
YIELD = 0.1                       # weight of the objective that a dominating point is to lower most
HARMLESS = 0.15                   # of the largest loss: relinking copies an input that costs less
WORTH_RELINKING = 0.05            # the expected gain in some objective that pays for an evaluation
LEAST_TRADE_OFF = 1e-9            # of a range, for a whole one; more cuts off a real heavy tail
UNSETTLED = 0.015                 # mean lead of the best values at which ranges are widened most
MANY_OBJECTIVES = 4               # from here on, the front found understates the true one's range
WIDENING = 0.35                   # of the way, in logs, from that range to that of all evaluations
MOST_ROOM = 10                    # ratio of those two ranges that counts; heavy tails give any
TIE = 1e-6                        # distances this close are equal, and the more balanced point wins

# Worst acceptable values, and a baseline
PENALTY = 2.0                     # for each unit of the scale beyond one; it leads the search back
SMALL_GAIN = 0.01                 # of the scale; from there on, gains count by their logarithms

# The prior over utility functions
WEIGHT_SPREAD = 0.9               # deviation of the log of each weight, around the stated one
IDEAL_DEPTH = 0.04                # how far an ideal value usually lies below the best seen
SHAPE_CHANCES = (0.76, 0.12, 0.12)  # of a distance, a weighted sum and a weighted maximum

# How people choose between two designs
MISTAKE = 0.04                    # chance of the wrong answer, however clear the case
THRESHOLD = 0.01                  # the usual just-noticeable relative difference of two scores
THRESHOLD_SPREAD = 1.0            # deviation of its log, between people
TIE_WIDTH = 0.05                  # relative difference within which two designs are called equal
CHANGE_OF_MIND = 0.01             # chance, after each choice, that none so far holds any longer

# Sampling utility functions
N_PARTICLES = 1024                # of sequential Monte Carlo
N_UTILITIES = 512                 # of them are kept, and score the front
LARGEST_FRONT = 200               # designs that they score
RENEWAL = 0.1                     # growth of the evaluations before the prior's references follow
MOVES = 3                         # Metropolis steps after each resampling

# Questions, and several designs
FIRST_QUESTION, LAST_QUESTION = 0.3, 0.8  # shares of the budget
NOTICEABLE = 0.05                 # the designs of a question differ by so much in some objective
TURN = 6                          # trials in a row for one design, or for one utility sample
AFTER_CHOICE = 12                 # trials after a choice, half of which go to utility samples
EXTREMES_EVERY = 4                # one steered trial in so many may go to an extreme point
MOST_SACRIFICE = 0.7              # of the way from the compromise to an objective's worst value
DIFFERENT = 0.1                   # recommended designs differ by so much in some objective

# fmt: on

# The largest inputs that are accepted. Past one there is an error before any evaluation.
MAX_EVALUATIONS = 10_000
MAX_VARIABLES = 1_000
MAX_INPUTS = 5_000  # of a model, in which each option of a Choice counts
MAX_OBJECTIVES = 100
MAX_CONSTRAINTS = 200  # each has a model; any number of known constraints cost nothing
MAX_FILE_BYTES = 50_000_000
MAX_STEPS = 10**9  # of one variable
MAX_WHOLE_STEPS = 10**15  # of one whose values are whole, which floats hold exactly
MAX_ENTRIES = 15_000  # of a catalogue
MAX_ITEMS = 18  # of a Permutation: a float holds the number of any of their orders exactly
MAX_ID = 10**9  # a larger number in a column of ids is a label
MAX_EXPRESSION_CHARACTERS = 100_000  # of one formula or rule
MAX_NESTING = 50  # of its brackets
MAX_TERMS = 2_000  # in one of its sums or products
MAX_FORMULAS = 1_000
MAX_SCENARIOS = 100
MAX_MEASUREMENTS = 300  # counting each scenario's; each has a model
MAX_SAMPLES = 10_000  # of an array, or of a curve's declared axis
MAX_OWN_SAMPLES = 100_000  # of a curve on the solver's own axis
MAX_DESIGNS = 50
MAX_QUESTIONS = 1_000

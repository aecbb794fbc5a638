"""The constants of steering, in one table. docs/steering.md says what they were tuned on."""

# The prior
WEIGHT_SPREAD = 0.9  # deviation of the log of each weight, around the stated one
IDEAL_DEPTH = 0.04  # of the scale: how far an ideal value usually lies below the best seen
SHAPE_CHANCES = (0.76, 0.12, 0.12)  # that a taste is a distance, a weighted sum, a weighted maximum

# How people answer
MISTAKE = 0.04  # chance of the wrong answer, however clear the case
BLUR = 0.01  # the usual relative difference of two scores that a person can just tell
BLUR_SPREAD = 1.0  # deviation of its log, between people
TIE_WIDTH = 0.05  # relative difference within which two designs are called equal
CHANGE_OF_MIND = 0.01  # chance, after each choice, that none so far holds any longer

# The sampler
N_TASTES = 1024
N_KEPT = 512  # of them, which score the front
LARGEST_FRONT = 200  # designs that they score
RENEWAL = 0.1  # the most that the evaluations grow by before the prior's references follow
MOVES = 3  # Metropolis steps after each resampling

# Questions
FIRST_QUESTION, LAST_QUESTION = 0.3, 0.8  # shares of the budget
NOTICEABLE = 0.05  # of the scale: two designs should differ by so much in some objective

# The search
TURN = 6  # trials in a row for one design, or for one sampled taste
AFTER_CHOICE = 12  # trials after a choice, half of which go to sampled tastes
ENDS_EVERY = 4  # one trial in so many may go to an end of the front, whatever its aim

# Several designs
DIFFERENT = 0.1  # of the front's range, in at least one objective

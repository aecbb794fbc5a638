"""The largest inputs that are accepted. Past one there is an error before any evaluation."""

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

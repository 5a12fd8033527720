"""How large a model may be. Each limit is far above real use, and is checked before the work it bounds."""

FILE_BYTES = 1_000_000
FIELDS = 256
NAMES = 10_000  # in any other table
ENTRIES = 70_000  # in all the vectors and matrices of a model
FILE_ITEMS = 120_000  # commas, points, brackets and equals signs outside quotes
DATA_VALUES = 4_000_000  # read from all of a model's data files
MASK_CELLS = 2**28  # of a mask that the file itself holds, packed
NAME_LENGTH = 100
CHARACTERS = 500_000  # in one expression
TERMS = 40_000  # numbers, names and signs, in all the expressions of a model
EXPANDED_TERMS = 100_000  # the same, with `define` written out
NESTING = 100  # brackets, and definitions that use definitions
OPERATOR_NESTING = 16
FILE_NESTING = 16  # arrays and tables
EXPONENT = 1_000
EVENTS = 100
EVENT_TIMES = 100_000  # in one `at`

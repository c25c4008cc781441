"""Limits on a model and its files. Input past one is refused before it costs time or memory."""

MODEL_BYTES = 32 * 2**20
STATEMENTS = 5_000
TOKENS = 100_000  # a list of plain numbers counts as one
EXPANDED_PARTS = 5_000_000  # numbers and operations in the model, with every name written out
BRACKET_DEPTH = 50
EXPRESSION_DEPTH = 100
EXPRESSION_SIZE = 100_000  # operations and operands, with every name written out
NESTED_MARGINALS = 8
RISKS = 1_000
MATCHED_RISKS = 100  # under `ties = "match"`, which solves for each pair
KENDALL_WORK = 2 * 10**9  # rows times pairs of risks, under `tau = data`
MODULE_DEPTH = 5
MODULE_FILES = 200
MODULE_RISKS = 5_000  # in all modules together, with every use written out
REPORTS = 1_000
CURVE_LEVELS = 200
QUBITS = 20
MAX_QUBITS = 10**9
HERMITE_ORDER = 256
MAX_POWER = 10**12

DATA_BYTES = 512 * 2**20  # also once unpacked
PACKING_RATIO = 200
DATA_ROWS = 10_000_000
SHEET_ROWS = 2**20
SHEET_CELLS = 20_000_000  # that its values span; each takes 32 bytes while it is read
DATA_COLUMNS = 16_384
DATA_CELLS = 100_000_000
LINE_CHARACTERS = 2**20
COMPARISONS = 1_000  # in `where`; each is a pass over the table
MATRIX_ROWS = 2_000

DIAGNOSTICS = 50

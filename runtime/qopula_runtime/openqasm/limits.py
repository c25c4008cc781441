"""What the reader refuses, so that no text can exhaust time or memory."""

MAX_CHARACTERS = 64_000_000
MAX_QUBITS = 100_000
"""Also the most classical bits."""
MAX_GATE_NESTING = 90
"""Gate definitions that call one another."""
MAX_EXPANDED_GATES = 10**18
"""Gates with every definition expanded. Reading counts them, and does not expand them."""

# These bind only text that is not in the form that Qopula writes.
MAX_BRACKETS = 32
MAX_PLAIN_STATEMENTS = 500_000
"""Gate calls, measurements, resets and tests of one bit, as `plain_calls` describes them."""
MAX_PARSED_TOKENS = 100_000
"""Tokens outside those calls. They go to the reference parser, which is far slower."""
MAX_PARSED_CHARACTERS = 2_000_000
"""Characters outside those calls and comments, a run of spaces being one."""
MAX_OPERATORS = 100
"""In one expression."""
MAX_POWER = 10**9
MAX_PASSES = 10**18
MAX_CONTROLS = 64
MAX_MATRIX_QUBITS = 4
"""Of a gate that is given as a matrix, or raised to a fractional power."""
MAX_LOOP_STATES = 256
"""The values that variables may take in a loop that waits on a measurement."""
MAX_STEPS = 1_000_000
"""Work that loops, broadcasts and modifiers may add to that of reading the text once."""

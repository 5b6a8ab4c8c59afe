"""Sizes past which input is refused before anything is allocated. `docs/accuracy.md` lists them."""

FILE_BYTES = 100 * 2**20
NESTING = 32
#: In a .mat or .npz file, with the fields of its structs.
VARIABLES = 100_000
#: One norm at this size takes minutes and about 2 GB.
STATES = 3000
#: Disturbances, controls or outputs.
SIGNALS = 6000
MEASUREMENTS = 20_000
PARAMETERS = 5000
DEGREE = 20
#: Entries of K times their basis functions.
COEFFICIENTS = 5_000_000
INEQUALITIES = 1000
GRID_POINTS = 20_000_000
STUDY_CASES = 100_000
GOALS = 100

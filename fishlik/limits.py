"""Limits far above real use. Past them something is wrong with the input, and carrying on would exhaust memory."""

FILE_BYTES = 2 * 1024**3
UNZIPPED_BYTES = 2 * 1024**3
CELLS = 50_000_000  # ages x bins x years
BINS = 2_000
AGE = 600
YEAR = 9_999
LENGTH = 100_000
COUNT = 1e15

"""Limits far above real use. Past them something is wrong with the input, and carrying on would exhaust memory."""

FILE_BYTES = 2 * 1024**3  # the size of an input file
UNZIPPED_BYTES = 2 * 1024**3  # its size after decompression
CELLS = 50_000_000  # the size of the array of aged fish: ages x length bins x years (or cells, with `key_by`)
BINS = 2_000  # the number of length bins

# The largest value that a table may hold in each of these columns.
AGE = 600
YEAR = 9_999
LENGTH = 100_000
COUNT = 1e15

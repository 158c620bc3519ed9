"""The sizes past which the package refuses at once, before it allocates."""

# Pair sums and their solvers hold about twenty square matrices of this order.
MAX_LATENT_VARIABLES = 10_000
MAX_LEVELS = 200
MAX_WORKBOOK_BYTES = 2 * 1024**3
MAX_R_BYTES = 2 * 1024**3
# The memory of the process that reads one block of an SPSS, Stata or SAS file.
MAX_READER_BYTES = 4 * 1024**3
# A packed file may unpack to this many times its size, or to the bytes below if that is more.
MAX_PACKING_RATIO = 200
MIN_UNPACKED_LIMIT = 256 * 1024**2
MAX_TRANSPOSED_ROWS = 100_000
MAX_WIDENED_CELLS = 100_000_000

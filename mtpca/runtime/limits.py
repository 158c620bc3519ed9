"""The sizes past which the package refuses at once, before it allocates."""

# Pair sums and their solvers hold about twenty square matrices of this order.
MAX_LATENT_VARIABLES = 10_000
MAX_LEVELS = 200
MAX_WORKBOOK_BYTES = 2 * 1024**3

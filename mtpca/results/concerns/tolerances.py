"""How far a figure may be off before a reader is misled. docs/methods.md gives the reason for each."""

VARIANCE_FACTOR = 1.5
LOADING, COMMUNALITY, SHARE_EXPLAINED = 0.15, 0.15, 0.05
READ_LOADING = 2 * LOADING  # from which readers count a loading
SHIFT = 0.2  # in deviations of a variable's latent value
PROBABILITY = 0.1
# A noise is judged together with this share of its variable's variance: 1% against 2% misleads nobody.
LEAST_NOISE = 0.05
# A 95% interval that should be this many times wider covers 87%.
WIDTH_FACTOR = 1.3
# In standard errors. Each check looks in many places, so this keeps its false alarms near one in a hundred.
BEYOND_CHANCE = 4.0

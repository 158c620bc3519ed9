"""PCA for tables that mix measurements, counts, amounts, ratings and labels.

- A *table* is an array, a scipy sparse matrix, or a pandas, Polars or Arrow frame. Some calls take Dask too.
- Bad input raises `InputError`, a `ValueError`. Anything left out, replaced or unfinished gives an
  `MTPCAWarning`. A finding gives a `FindingWarning`, which is one of those.
- A call that refits or checks a fit also takes `sample_weight`, and refuses a weighted fit without it.
- The same input gives the same output, even when the seed is None.
"""

from importlib.metadata import version

import lazy_loader

# The names are in __init__.pyi. Each loads when first used, so a fit never waits for matplotlib or HDF5.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = version("mtpca")

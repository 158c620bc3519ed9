"""PCA for tables that mix measurements, counts, amounts, ratings and labels."""

from importlib.metadata import version

import lazy_loader

# The names are in __init__.pyi. Each loads when first used, so a fit never waits for matplotlib or HDF5.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = version("mtpca")

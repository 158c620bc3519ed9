"""PCA for tables that mix measurements, counts, amounts, ratings and labels."""

from importlib.metadata import version

from mtpca import datasets
from mtpca.errors import InputError, MTPCAWarning
from mtpca.estimator import MTPCA
from mtpca.fitting.sparse import sparse_pca
from mtpca.table.files import read_table

__version__ = version("mtpca")
__all__ = ["MTPCA", "InputError", "MTPCAWarning", "datasets", "read_table", "sparse_pca"]

"""Choose the number of components, and how sparse they should be."""

from mtpca.selection.choices import DimensionChoice, SparsityChoice
from mtpca.selection.dimension import RULES, automatic_dimension, select_components
from mtpca.selection.sparsity import select_sparsity

__all__ = [
    "RULES",
    "DimensionChoice",
    "SparsityChoice",
    "automatic_dimension",
    "select_components",
    "select_sparsity",
]

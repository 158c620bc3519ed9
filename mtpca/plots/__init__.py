"""Pictures of a fit. Each function draws on the axes it is given, or on new ones, and returns them."""

from mtpca.plots.components import loadings, scree
from mtpca.plots.rows import biplot, scores

__all__ = ["biplot", "loadings", "scores", "scree"]

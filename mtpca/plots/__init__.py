"""Pictures of a fit. Each function draws on the axes it is given, or on new ones, and returns them."""

from mtpca.plots.components import heatmap, loadings, scree
from mtpca.plots.covariates import coefficients
from mtpca.plots.paths import path_diagram
from mtpca.plots.rows import biplot, scores
from mtpca.plots.variables import circle

__all__ = ["biplot", "circle", "coefficients", "heatmap", "loadings", "path_diagram", "scores", "scree"]

"""Scores for the next analysis, in standard deviations of their components."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mtpca.data.table.dask import DaskTable, is_dask
from mtpca.data.table.sources import as_table
from mtpca.estimator import MTPCA, model_of
from mtpca.fitting.structure import pair_factors
from mtpca.model.cells import Chunk
from mtpca.model.inference.modes import laplace
from mtpca.results.model import Model
from mtpca.support.errors import unknown, warn
from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array

KINDS = ("standardized", "bartlett")
# A row that tells less of a direction than this, beside the prior's one, tells nothing.
LEAST_INFORMATION = 1e-8


def factor_scores(fit: MTPCA, X: Any, kind: str = "standardized") -> Any:
    """Each row's scores, in standard deviations of the components. `transform` is on the latent scale.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        Any rows, with the fit's columns.
    kind : str
        "standardized" gives the most probable scores, which for Gaussian columns are the regression scores.
        They shrink to zero, so their variance is under one. They suit a predictor. "bartlett" takes the
        shrinkage out, so that a score is the component plus an error. They suit an outcome.

    Returns
    -------
    DataFrame
        One column per component, but none for a pair's correlated residual. A Bartlett score is NaN if the
        row's answers say nothing of that component. A Dask table gives a lazy result.

    Examples
    --------
    >>> import mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]]
    >>> fit = mtpca.MTPCA(1).fit(table)
    >>> shrunk, unshrunk = (mtpca.factor_scores(fit, table, kind) for kind in ("standardized", "bartlett"))
    >>> bool(shrunk["PC1"].std() < 1 < unshrunk["PC1"].std())
    True
    """
    model = model_of("factor_scores", fit)
    if kind not in KINDS:
        raise unknown("kind of scores", kind, KINDS)
    if is_dask(X):
        return DaskTable(X).map_rows(partial(_scores, model, kind), _names(model))
    return scores_frame(model, X, kind)


def scores_frame(model: Model, X: Any, kind: str) -> pd.DataFrame:
    table = as_table(X)
    return pd.DataFrame(_scores(model, kind, table), model.row_labels(table), _names(model))


def _names(model: Model) -> list[str]:
    return [
        name
        for name, pair in zip(model.component_names, pair_factors(model.settings), strict=True)
        if not pair
    ]


def _scores(model: Model, kind: str, X: Any) -> Array:
    axes, kept, parameters = (
        model.solution.axes,
        np.flatnonzero(~pair_factors(model.settings)),
        model.solution.parameters,
    )
    if kind == "standardized":
        return (model.scores(X) / np.sqrt(axes.variances))[:, kept]
    root = np.linalg.cholesky(axes.correlation)[np.ix_(kept, kept)]

    def unshrunk(chunk: Chunk, compiled: bool) -> Array:
        """The top of the row's likelihood, taken as normal at the mode: finite even for extreme answers."""
        mode, factor = laplace(parameters, chunk, compiled)
        precision = np.linalg.inv(stacked.covariance(factor)[np.ix_(kept, kept)].T)
        values, vectors = np.linalg.eigh(precision)
        seen, turned = values - 1 > LEAST_INFORMATION, root @ vectors
        along = (mode[kept].T[:, None] @ vectors)[:, 0] * values / np.where(seen, values - 1, np.inf)
        blind = (turned**2 * ~seen[:, None]).sum(-1) > 1e-8
        return np.where(blind, np.nan, (turned @ along[..., None])[..., 0]).T

    scores = model.each_row(X, unshrunk, len(kept))
    if count := int(np.isnan(scores).any(1).sum()):
        warn(f"{count:,} row(s) have too few answers for some component, so those scores are NaN.")
    return scores

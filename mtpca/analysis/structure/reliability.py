"""How well each component's scale, and its scores, measure it."""

from __future__ import annotations

import operator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mtpca.analysis.uncertainty import normal_theory
from mtpca.data.encoded import EncodedTable
from mtpca.estimator import MTPCA, model_of
from mtpca.fitting.observed_pairs import ObservedPairs
from mtpca.fitting.residuals import Residuals
from mtpca.fitting.structure import pair_factors
from mtpca.model.cells import CHUNK_CELLS, Chunk, Rows, by_variable
from mtpca.model.inference.modes import laplace
from mtpca.model.parameters import Parameters
from mtpca.results.model import Model
from mtpca.results.paper_table import FAINT_BELOW
from mtpca.support.errors import listing, warn
from mtpca.support.numerics import stacked
from mtpca.support.numerics.arrays import Array, Mask
from mtpca.support.numerics.normal import HERMITE_TERMS


def reliability(fit: MTPCA, X: Any, sample_weight: Any = None) -> pd.DataFrame:
    """Each scale's omega and alpha, and how well the scores determine its component.

    A scale is a stated factor's columns. In an exploratory fit it is the columns that load most on a
    component, by at least 0.3. Columns that load negatively are reversed. A label is in no scale.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        The table that was fitted. It may be a Dask table.
    sample_weight : array or column name, optional
        The weights that the fit was given.

    Returns
    -------
    DataFrame
        One line per component, but none for a pair's correlated residual.
        `omega` and `alpha` are of the sum of the standardised latent values: for ratings, the ordinal ones.
        `omega_raw` and `alpha_raw` are of the plain sum of the answers, if all are ratings, yes/no or
        Gaussian. `omega_hierarchical`, in a bifactor model, is the share of that one factor in the sum.
        `determinacy` is the correlation of the scores with the component. `n_columns` counts the scale's
        columns, and `reversed` names those that were reversed.

    Examples
    --------
    >>> import mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]]
    >>> mtpca.reliability(mtpca.MTPCA(1).fit(table), table).loc["PC1", "reversed"]
    ('albumin',)
    """
    model = model_of("reliability", fit)
    return reliability_of(model, model.under_schema(X, sample_weight))


def _scales(model: Model) -> Mask:
    """(d, p)"""
    sizes = np.abs(model.solution.standardized_loadings)
    summable = ~by_variable(model.schema.blocks, (block.family.joint for block in model.schema.blocks))
    if model.settings.factors is not None:
        return (sizes > 0) & summable
    return (sizes == sizes.max(0)) & (sizes.round(2) >= FAINT_BELOW) & summable


def _omega_and_alpha(signs: Array, true: Array, whole: Array, observed: Array) -> tuple[float, float]:
    count, own_share = np.count_nonzero(signs), signs**2 @ observed.diagonal() / (signs @ observed @ signs)
    omega = float(signs @ true @ signs / (signs @ whole @ signs))
    return min(omega, 1), float(count / (count - 1) * (1 - own_share))


def _posterior_sums(parameters: Parameters, rows: Rows) -> Array:
    """Over the rows that have any answer, the sums of their scores' posterior covariances and of I."""

    def of_chunk(chunk: Chunk, _: slice | None) -> Array:
        covariance = stacked.covariance(laplace(parameters, chunk)[1])
        covariance = np.broadcast_to(covariance, (*covariance.shape[:2], len(chunk)))
        prior = np.eye(len(covariance))[..., None]
        weights = (covariance != prior).any((0, 1)) * (1.0 if chunk.weights is None else chunk.weights)
        return np.array([covariance @ weights, prior[..., 0] * weights.sum()])

    return rows.total(of_chunk, np.add, CHUNK_CELLS)


def _determinacy(model: Model, encoded: EncodedTable) -> Array:
    d, root = model.settings.n_components, np.linalg.cholesky(model.solution.axes.correlation)
    sums: Array = encoded.total(partial(_posterior_sums, model.solution.parameters), operator.add)[1]
    left, prior = sums[:, :d, :d]
    return np.sqrt((1 - (root @ left @ root.T).diagonal() / prior[0, 0]).clip(0))


def reliability_of(model: Model, encoded: EncodedTable) -> pd.DataFrame:
    solution, blocks, names = (
        model.solution,
        model.schema.blocks,
        np.array(model.schema.variable_names, object),
    )
    associations = Residuals.of(blocks, encoded.sums, model.settings).associations
    loadings, paired, scales = solution.standardized_loadings, pair_factors(model.settings), _scales(model)
    # What only a pair shares is error, as a column's own noise is.
    true = (loadings.T * ~paired) @ solution.axes.correlation @ loadings
    observed = ObservedPairs.of(associations, solution.parameters).correlations
    implied = loadings.T @ solution.correlations + np.diag(1 - solution.communalities)
    observed = np.where(np.isnan(observed), implied, observed)
    # Omega divides by the sum's observed variance only where the loadings were fitted to that very matrix.
    whole = observed if normal_theory.chosen(model, encoded, False, None) else implied

    # Mehler's series takes latent correlations to the covariances of the answers (Green and Yang, 2009).
    plain = by_variable(blocks, (b.family.has_levels or b.family.has_units for b in blocks))
    margins = (block.family.margin(associations.sums.moments(block)).coefficients for block in blocks)
    series = list(enumerate(by_variable(blocks, margins, (HERMITE_TERMS,)), 1))
    raw = np.array([sum(np.outer(c, c) * each**m for m, c in series) for each in (true, whole, observed)])
    raw[1:, *np.diag_indices(len(names))] = associations.sums.variance

    lines, determinacy = {}, _determinacy(model, encoded)
    for k in np.flatnonzero(~paired):
        signs, line = np.sign(loadings[k]) * scales[k], np.full(5, np.nan)
        if scales[k].sum() > 1:
            line[:2] = _omega_and_alpha(signs, true, whole, observed)
            line[2] = min((signs @ loadings[k]) ** 2 / (signs @ whole @ signs), line[0])
            line[3:] = _omega_and_alpha(signs, *raw) if plain[scales[k]].all() else np.nan
        lines[model.component_names[k]] = (
            *line[:2],
            determinacy[k],
            *line[2:],
            scales[k].sum(),
            tuple(names[signs < 0]),
        )
    columns = [
        "omega",
        "alpha",
        "determinacy",
        "omega_hierarchical",
        "omega_raw",
        "alpha_raw",
        "n_columns",
        "reversed",
    ]
    frame = pd.DataFrame(lines.values(), pd.Index(lines, name="component"), columns)
    if len(short := frame.index[frame["n_columns"] < 2]):
        warn(f"{listing(short)} has under two columns that can be summed, and so no omega or alpha.")
    apart = model.stated is not None and scales[~model.stated.correlated & ~paired].any(0)
    bifactor = (apart & (scales[~paired].sum(0) > 1)).any()
    unused = ["omega_hierarchical"] * (not bifactor) + ["omega_raw", "alpha_raw"] * bool(
        frame["alpha_raw"].isna().all()
    )
    return frame.drop(columns=unused)

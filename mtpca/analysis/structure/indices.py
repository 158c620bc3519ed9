"""The test and indices of a model's fit, and the score tests of what it omits."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

from mtpca.analysis.structure.discrepancy import Discrepancy, FisherMetric
from mtpca.estimator import MTPCA, model_of
from mtpca.fitting.tangents import Tangents
from mtpca.model.cells import spans
from mtpca.support.errors import InputError, warn
from mtpca.support.numerics.arrays import Array, Mask

INDICES = ("chisq", "df", "pvalue", "cfi", "tli", "rmsea", "rmsea_lower", "rmsea_upper", "srmr")
RMSEA_LEVEL = 0.9
# With a direction that has less than this of its fitted variance, a logarithm would decide the indices.
LEAST_RATIO = 0.05
OF_OBSERVED = "robust, of the observed values"
# A parameter of which the others leave less than this share could not be told from them.
LEAST_OWN_SHARE = 1e-6
CANDIDATES_AT_ONCE = 2000


def fit_indices(
    fit: MTPCA,
    X: Any,
    sample_weight: Any = None,
    strata: Any = None,
    clusters: Any = None,
    *,
    lonely_strata: str = "refuse",
    robust: bool | None = None,
) -> pd.Series:
    """The χ² test of a stated or exploratory model, with CFI, TLI, RMSEA and SRMR.

    Complete Gaussian columns get the indices of maximum likelihood. Other tables get robust ones: the
    same discrepancy on the latent correlations, less what chance would give it. Their χ² is scaled and
    shifted.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        The table that was fitted. It may be a Dask table, without strata or clusters.
    sample_weight : array or column name, optional
        The weights that the fit was given.
    strata : column name or array, optional
        Each row's stratum.
    clusters : column name or array, optional
        Each row's cluster.
    lonely_strata : str
        As in `intervals`.
    robust : bool, optional
        True gives robust indices for Gaussian columns too, which then need not be normal.

    Returns
    -------
    Series
        `chisq`, `df`, `pvalue`, `cfi`, `tli`, `rmsea` with its 90% interval `rmsea_lower` to `rmsea_upper`,
        and `srmr`. Its name says which kind they are: "maximum likelihood" or "robust"; or "robust, of the
        observed values", if the latent correlations are not positive definite.

    Examples
    --------
    >>> import mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast", "hepato"]]
    >>> found = mtpca.fit_indices(mtpca.MTPCA(1).fit(table), table)
    >>> found.name, int(found["df"])
    ('robust', 5)
    """
    return indices_of(
        Discrepancy.of(
            model_of("fit_indices", fit), X, sample_weight, strata, clusters, lonely_strata, robust
        )
    )


class _Chance(NamedTuple):
    """Under a true model, the squared residual is about `unit` times a χ² of so many `degrees`."""

    unit: float
    degrees: float

    @classmethod
    def of(cls, found: Discrepancy, metric: FisherMetric) -> _Chance:
        if found.normal:
            return cls(1 / found.n_rows, found.degrees_of_freedom)
        products = metric.products(metric.unexplained(found.noise))
        mean, groups = products.trace(), len(products)
        # Products of different groups give tr (UΓ)² without the bias that a group's own square has.
        apart = products[~np.eye(groups, dtype=bool)]
        spread = max(apart.var() * groups**2, mean**2 / found.degrees_of_freedom) * (1 + 1 / (groups - 1))
        return cls(spread / mean, mean**2 / spread)

    @property
    def mean(self) -> float:
        return self.unit * self.degrees

    def bound(self, excess: float, share: float) -> float:
        """The population's discrepancy at which this share of tables would show less than `excess`."""

        def gap(noncentrality: float) -> float:
            return float(stats.ncx2.cdf(seen, self.degrees, noncentrality)) - share

        seen = max(self.degrees + excess / self.unit, 0)
        return self.unit * optimize.brentq(gap, 1e-9, 2 * seen + 100) if gap(1e-9) > 0 else 0.0


def _excesses(found: Discrepancy, metric: FisherMetric, chance: _Chance) -> tuple[float, float] | None:
    """The discrepancies of the model and of independent columns, each less its part that is chance.

    None if the correlations are too near to singular to have one.
    """
    change = found.observed - found.implied
    residual = metric.unexplained(change)
    square, matrix = metric.square(residual), np.linalg.inv(metric.weight) + change
    if not found.normal:
        # To second order this takes chance off the discrepancy, and it keeps the logarithms off the noise.
        matrix -= (1 - np.sqrt(1 - chance.mean / max(square, chance.mean))) * residual
    root = np.linalg.cholesky(metric.weight)
    ratios = np.linalg.eigvalsh(root.T @ matrix @ root)
    if ratios[0] < (1e-9 if found.normal else LEAST_RATIO):
        return None
    # The fit stands a short step from the least discrepancy.
    least = max(float((ratios - 1 - np.log(ratios)).sum()) - metric.square(change - residual), 0)
    baseline = np.linalg.slogdet(matrix * found.within_columns)[1] - np.linalg.slogdet(matrix)[1]
    if found.normal:
        return least - chance.mean, baseline - chance.unit * found.n_pairs
    baseline -= (found.n_pairs - found.degrees_of_freedom) / found.n_rows
    return (least if square > chance.mean else square - chance.mean), baseline


def _relative_indices(found: Discrepancy, chance: _Chance, excess: float, baseline: float) -> list[float]:
    """CFI, TLI, and RMSEA with its interval."""
    df = found.degrees_of_freedom
    bounds = (chance.bound(excess, (1 + side * RMSEA_LEVEL) / 2) for side in (1, -1))
    rmsea = np.sqrt(np.array([max(excess, 0), *bounds]) / df)
    if baseline <= 0:
        warn("The columns are no more related than independent ones would be, so there is no CFI or TLI.")
        return [np.nan, np.nan, *rmsea]
    return [1 - max(excess, 0) / max(baseline, excess), 1 - excess / df / (baseline / found.n_pairs), *rmsea]


def indices_of(found: Discrepancy) -> pd.Series:
    df, p, name = found.degrees_of_freedom, len(found.variables), found.name
    srmr = np.sqrt(((found.observed - found.implied) ** 2).sum() / 2 / (found.n_pairs + p))
    if df == 0:
        warn("The model has as many parameters as the table has correlations, so its fit cannot be tested.")
        return pd.Series([0, 0, *[np.nan] * 6, srmr], INDICES, float, name)
    chance, sharp = _Chance.of(found, found.latent), _Chance.of(found, found.efficient)
    excesses = _excesses(found, found.latent, chance)
    if found.normal:
        if excesses is None:
            raise InputError(
                "Some columns are exact sums of others, or there are no more rows than columns, so the "
                "likelihood ratio is infinite. Leave such columns out."
            )
        chisq = df + excesses[0] / chance.unit
    else:
        square = found.efficient.square(found.efficient.unexplained(found.observed - found.implied))
        chisq = max(df + (square / sharp.unit - sharp.degrees) * np.sqrt(df / sharp.degrees), 0)
    if excesses is None:
        excesses, chance = _excesses(found, found.efficient, sharp), sharp
        name = OF_OBSERVED if excesses else name
        warn(
            "The latent correlations are not clearly positive definite, so "
            + (
                "CFI, TLI and RMSEA are those of the observed values, and more lenient."
                if excesses
                else "there is no CFI, TLI or RMSEA."
            )
        )
    relative = _relative_indices(found, chance, *excesses) if excesses else [np.nan] * 5
    return pd.Series([chisq, df, stats.chi2.sf(chisq, df), *relative, srmr], INDICES, float, name)


def modification_indices(
    fit: MTPCA,
    X: Any,
    sample_weight: Any = None,
    strata: Any = None,
    clusters: Any = None,
    *,
    lonely_strata: str = "refuse",
    robust: bool | None = None,
) -> pd.DataFrame:
    """What each omitted loading, and each pair's correlated residual, would add to the model.

    An index is a score test: a χ² of one degree of freedom if the parameter is zero. Among hundreds, some
    pass 10 by chance. A model that was changed by them needs new rows to confirm it.

    Parameters
    ----------
    fit : MTPCA
        A fitted model. An exploratory one has only pairs to add.
    X : table
        The table that was fitted. It may be a Dask table, without strata or clusters.
    sample_weight : array or column name, optional
        The weights that the fit was given.
    strata : column name or array, optional
        Each row's stratum.
    clusters : column name or array, optional
        Each row's cluster.
    lonely_strata : str
        As in `intervals`.
    robust : bool, optional
        As in `fit_indices`.

    Returns
    -------
    DataFrame
        Largest first: `kind`, which is "loading" or "pair"; `column`; `other`, the factor or the second
        column; `index`; and `change`, the expected standardised loading, or the part of the pair's
        correlation that it would explain. Parameters that would not be identified are not listed.

    Examples
    --------
    >>> import mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast", "hepato"]]
    >>> mtpca.modification_indices(mtpca.MTPCA(1).fit(table), table).columns.tolist()
    ['kind', 'column', 'other', 'index', 'change']
    """
    model = model_of("modification_indices", fit)
    return modifications_of(Discrepancy.of(model, X, sample_weight, strata, clusters, lonely_strata, robust))


def modifications_of(found: Discrepancy) -> pd.DataFrame:
    metric, pattern, p = found.efficient, found.pattern, len(found.variables)
    loadings = np.argwhere((pattern.loadings == 0) & ~pattern.tied) + np.array([0, p])
    moves = np.vstack([loadings, np.argwhere(np.triu(~found.unknown))])

    def candidates(kept: slice | Mask) -> Tangents:
        return metric.tangents._replace(first=moves[kept, 0], second=moves[kept, 1])

    whole = candidates(slice(None)).squares(metric.weight)
    information = whole.copy()
    for span in spans(len(moves), CANDIDATES_AT_ONCE):
        information[span] -= (
            (candidates(span).products(metric.weight, metric.tangents) @ metric.root) ** 2
        ).sum(1)
    kept = information > LEAST_OWN_SHARE * whole
    chosen, information = candidates(kept), information[kept]
    score = chosen.along(metric.weight, metric.unexplained(found.observed - found.implied))
    variance = information / found.n_rows
    if not found.normal and kept.any():
        measured = (chosen.along(metric.weight, metric.unexplained(found.noise)) ** 2).sum(0)
        variance *= _steadied(measured / variance, len(found.noise))
    schema = found.model.schema
    names = np.array(
        [*np.array(schema.variable_names, object)[found.variables], *found.model.component_names]
    )
    frame = pd.DataFrame(
        {
            "kind": np.where(chosen.second < p, "pair", "loading"),
            "column": names[chosen.first],
            "other": names[chosen.second],
            "index": score**2 / variance,
            "change": score / information,
        }
    )
    return frame.sort_values("index", ascending=False, kind="stable", ignore_index=True)


def _steadied(ratios: Array, groups: int) -> Array:
    """Drawn to their mean, by the share of their spread that measuring them on so few groups explains."""
    spread, chance = ratios.var(), 2 * (ratios**2).mean() / (groups + 1)
    return ratios.mean() + (ratios - ratios.mean()) * (1 - chance / max(spread, chance))

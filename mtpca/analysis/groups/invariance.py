"""Whether the columns mean the same in every group, and how the groups differ once that is allowed for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mtpca.analysis.groups.departures import ALPHA, NEGLIGIBLE, Search, converged
from mtpca.analysis.groups.explanation import counted, effects_frame, effects_table
from mtpca.analysis.groups.multigroup import Multigroup
from mtpca.analysis.groups.study import STEP, Study
from mtpca.analysis.uncertainty.sandwich import MOST_PARAMETERS
from mtpca.estimator import MTPCA
from mtpca.model.parameters import Parameters
from mtpca.results.model import Model
from mtpca.results.summary import Printable, Summary
from mtpca.results.typesetting import Sheet
from mtpca.support.errors import InputError, listing, unknown, warn
from mtpca.support.numerics.arrays import Array
from mtpca.support.remedies import argument, either

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FEWEST_ROWS = 10
SUMMARY_COLUMNS = 30


@dataclass(frozen=True, repr=False, eq=False)
class Invariance(Printable):
    """What `invariance` returns. Print it, or show it in a notebook.

    Attributes
    ----------
    columns : DataFrame
        By column: its `shift` and `loading_change` between groups at equal scores, in standard deviations of
        its latent scale, for the widest pair of groups. `pvalue` is adjusted over the columns. `differs`
        needs a p-value under 0.05, and a shift or a change of at least 0.2.
    means : DataFrame
        As `Explanation.coefficients`: each group against the first, with the columns that differ set free.
    shifts : DataFrame
        By variable and group: the shift with its sign, from the first group. Positive means larger values.
    baselines : dict
        The name of the groups' column, and its first level.
    n_rows, n_clusters : int
        How many were used. `n_clusters` is None without clusters.

    Examples
    --------
    >>> import mtpca
    >>> pbc = mtpca.datasets.load_pbc()
    >>> fit = mtpca.MTPCA(1).fit(pbc[["albumin", "bili", "copper", "ast", "protime"]])
    >>> mtpca.invariance(fit, pbc, "sex").columns.columns.tolist()
    ['shift', 'loading_change', 'pvalue', 'differs']
    """

    columns: pd.DataFrame
    means: pd.DataFrame
    shifts: pd.DataFrame
    baselines: dict[str, Any]
    n_rows: int
    n_clusters: int | None
    _model: Model
    _by_group: list[Parameters]  # with every column's own estimates, for components of variance one

    def table(self) -> Sheet:
        """The columns' tests as a paper prints them.

        Returns
        -------
        table
            It prints, and `save(path)` writes .csv, .xlsx, .md or .tex, as `loadings_table`'s does.

        Examples
        --------
        >>> import mtpca
        >>> pbc = mtpca.datasets.load_pbc()
        >>> fit = mtpca.MTPCA(1).fit(pbc[["albumin", "bili", "copper", "ast", "protime"]])
        >>> mtpca.invariance(fit, pbc, "sex").table().save("invariance.tex")
        """
        return self._sheet(self.columns)

    def _sheet(self, columns: pd.DataFrame) -> Sheet:
        notes = [
            "In standard deviations of the column's latent scale, for the widest pair of groups.",
            f"A column differs if its p-value, adjusted by Holm's method, is under {ALPHA}, and it shifts or "
            f"changes by at least {NEGLIGIBLE}.",
            counted(self.n_rows, self.n_clusters),
        ]
        title = f"Differences by {next(iter(self.baselines))} at equal scores"
        return Sheet.of(columns, title, notes, ".2f")

    def _worst_first(self) -> pd.DataFrame:
        return self.columns.sort_values(["differs", "pvalue", "shift"], ascending=[False, True, False])

    def summary(self) -> Summary:
        """Which columns differ, worst first, and the groups' means, as text.

        Returns
        -------
        str
            Print it. A notebook displays it as tables.

        Examples
        --------
        >>> import mtpca
        >>> pbc = mtpca.datasets.load_pbc()
        >>> fit = mtpca.MTPCA(1).fit(pbc[["albumin", "bili", "copper", "ast", "protime"]])
        >>> "Differences by sex" in mtpca.invariance(fit, pbc, "sex").summary()
        True
        """
        ranked, name = self._worst_first(), next(iter(self.baselines))
        differing, rest = ranked.index[ranked["differs"]], len(ranked) - SUMMARY_COLUMNS
        verdict = f"No column was found to differ by {name}, at equal scores."
        if len(differing):
            verdict = f"{len(differing)} of {len(ranked)} columns differ by {name}: {listing(differing)}."
        doubtful = ranked[~ranked["differs"] & (ranked["shift"] > 2 * NEGLIGIBLE)].index
        if len(doubtful):
            verdict += f" The shifts of {listing(doubtful)} may be large, but these rows cannot tell."
        free = ["The columns that differ are set free."] * bool(len(differing))
        return Summary.of_parts(
            verdict,
            self._sheet(ranked.head(SUMMARY_COLUMNS)),
            *[f"{rest:,} more columns are in {either('.columns', 'the files of --out')}."] * (rest > 0),
            effects_table(self.means, "The groups' mean scores", self.baselines, *free),
        )

    def plot(self, column: Any = None, ax: Axes | None = None) -> Axes:
        """Plot a column's expected value against the scores, with one curve for each group.

        Parameters
        ----------
        column : str, optional
            The default is the column that differs most clearly.
        ax : Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        Axes
            The matplotlib axes.

        Examples
        --------
        >>> import mtpca
        >>> pbc = mtpca.datasets.load_pbc()
        >>> fit = mtpca.MTPCA(1).fit(pbc[["albumin", "bili", "copper", "ast", "protime"]])
        >>> mtpca.invariance(fit, pbc, "sex").plot("copper").get_title()
        'copper'
        """
        from mtpca.plots.groups import curves

        name = str(self._worst_first().index[0] if column is None else column)
        if name not in self.columns.index:
            raise unknown("column", column, self.columns.index)
        seen = self.shifts.iloc[self._model.schema.variables[name].start].notna()
        by_group = {
            level: each for (level, has), each in zip(seen.items(), self._by_group, strict=True) if has
        }
        return curves(self._model, name, by_group, next(iter(self.baselines)), ax)


def invariance(
    fit: MTPCA, X: Any, groups: Any, *, clusters: Any = None, sample_weight: Any = None
) -> Invariance:
    """Test whether each column measures the components in the same way in every group.

    The groups may differ in the means, spreads and correlations of their scores, and in the columns' noise.
    A column differs if, at equal scores, it is shifted or has other loadings. Such columns are set free one
    by one, so that they bias neither the tests of the others nor the groups' means.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        The table that was fitted, in memory. It may have further columns.
    groups : column name or array
        Each row's group. Rows without one are left out, with a warning.
    clusters : column name or array, optional
        Each row's site, plot or person, if rows are not independent.
    sample_weight : array or column name, optional
        The weights that the fit was given.

    Returns
    -------
    Invariance
        A test of each column, and the groups' mean scores. Print or plot it.

    Examples
    --------
    >>> import mtpca
    >>> pbc = mtpca.datasets.load_pbc()
    >>> fit = mtpca.MTPCA(1).fit(pbc[["albumin", "bili", "copper", "ast", "protime"]])
    >>> mtpca.invariance(fit, pbc, "sex").means.index.tolist()
    [('PC1', 'sex=m')]
    """
    study = Study.of("invariance", fit, X, groups, clusters, sample_weight)
    model, schema = _multigroup(study), study.model.schema
    search, free = converged(model)
    found = search.departures(free)
    free = found.with_differing(free)
    values = search.peak(free)
    columns = pd.DataFrame(
        {name: getattr(found, name) for name in ("shift", "loading_change", "pvalue", "differs")},
        pd.Index(list(schema.variables), name="column"),
    )
    _warn_of_anchor(columns.drop(study.modelled))

    levels = study.predictors.columns.iloc[:, 0].cat.categories
    shifts = np.where(model.observed > 0, model.moves(found.shifts)[1:, :, 0], np.nan)
    for at in (at for at in schema.variables.values() if at.stop > at.start + 1):
        shifts[:, at] -= (shifts[:, at] @ model.shares[at])[:, None]
    shifts = (shifts - np.nan_to_num(shifts[0])) * study.model.solution.direction + 0.0
    own = values.copy()
    own[search.tested] = found.both[search.tested]
    return Invariance(
        columns,
        _means(search, free, values),
        pd.DataFrame(shifts.T, pd.Index(schema.variable_names, name="variable"), levels),
        study.predictors.baselines,
        len(study.used),
        study.n_clusters,
        study.model,
        [replace(model.fitted.with_table(table), known=None) for table in model.tables(own)],
    )


def _multigroup(study: Study) -> Multigroup:
    if study.predictors.columns.shape[1] != 1:
        raise InputError(f"{argument('groups')} must be one column. To cross two, join their labels in one.")
    labels = study.predictors.columns.iloc[:, 0]
    model = Multigroup(study, labels.cat.codes.to_numpy(int))
    repeats = np.ones(len(labels)) if study.nesting.sampling else study.nesting.weights
    if len(
        small := labels.cat.categories[(np.bincount(model.group, repeats) < FEWEST_ROWS) | (model.units < 2)]
    ):
        needs = f"{FEWEST_ROWS} rows" + ", in two clusters" * bool(study.n_clusters)
        raise InputError(
            f"Each group of {labels.name!r} needs {needs}. "
            f"Merge {listing(small)} with others, or make those labels missing."
        )
    if not study.basis.kept.all():
        raise InputError(f"The covariates determine some groups of {labels.name!r}. Fit without those.")
    if model.size > MOST_PARAMETERS:
        raise InputError(
            f"{model.n_groups} groups need {model.size:,} parameters, and invariance takes up to "
            f"{MOST_PARAMETERS:,}. Merge some groups."
        )
    return model


def _warn_of_anchor(columns: pd.DataFrame) -> None:
    if len(untested := columns.index[columns["pvalue"].isna()]):
        warn(
            f"{listing(untested)} cannot be tested. A column must be observed in two groups, and other "
            "columns must measure its components too."
        )
    if 2 * columns["differs"].sum() >= columns["pvalue"].count() > 0:
        warn(
            "About half of the columns differ, or more, so the rest are a doubtful anchor. The components "
            "may not mean the same in these groups: do not report their means."
        )


def _means(search: Search, free: frozenset[int], values: Array) -> pd.DataFrame:
    """In standard deviations over all rows, less what the covariates explain."""
    model, study, d = search.model, search.model.study, search.model.fitted.n_components
    mapping, weights = study.sandwich.mapping, study.nesting.weights
    shares = np.bincount(model.group, weights) / weights.sum()
    spread = np.linalg.inv(study.basis.reading[:, study.basis.own])

    def figures(values: Array) -> tuple[Array, Array, Array]:
        """The differences; the same in z, were all rows one group; and the free values of that group."""
        means, roots = model.scores(values)
        gaps = means[1:] - means[0]
        total = np.einsum("g,gab,gcb->ac", shares, roots, roots) + (spread @ gaps).T @ (spread @ gaps)
        table, root = model.origin + model.unit * model.moves(values)[0], np.linalg.cholesky(total)
        table[:, mapping.slots.factors] = table[:, mapping.slots.factors] @ root
        return (
            (gaps / np.sqrt(total.diagonal())).T[:d],
            np.linalg.solve(root, gaps.T)[:d],
            mapping.inverse @ table.ravel(),
        )

    found = estimate, in_z, _ = figures(values)
    slopes, of_z, of_pooled = every = [np.zeros((model.size, *each.shape)) for each in found]
    for place in np.r_[model.places[0][model.movable[0]], model.score_places.ravel()]:
        moved = figures(values + STEP * (np.arange(model.size) == place))
        for into, after, before in zip(every, moved, found, strict=True):
            into[place] = (after - before) / STEP
    if mapping.pattern is None:  # the axes turn with the loadings
        angles = search.variances((of_pooled @ study.root_slopes.reshape(mapping.n_free, -1)).T, free)
        slopes = (
            study.root[:d, :d] @ of_z + np.tensordot(of_pooled, study.steadied_root_slopes(angles), 1) @ in_z
        )
    estimate, slopes = estimate[study.shown], slopes[:, study.shown].reshape(model.size, -1).T
    degrees = [model.degrees_of_freedom([0, g]) for g in range(1, model.n_groups)]
    return effects_frame(
        study, estimate.ravel(), np.sqrt(search.variances(slopes, free)), np.tile(degrees, len(estimate))
    )

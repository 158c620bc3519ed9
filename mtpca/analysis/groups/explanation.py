"""What `explain` returns, and the frames that it shares with `invariance` and the twin."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import linalg, stats

from mtpca.analysis.groups.predictors import is_label
from mtpca.analysis.groups.study import Study
from mtpca.results.summary import Printable, Summary
from mtpca.results.typesetting import Sheet
from mtpca.support.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVEL = 0.95
TEST_COLUMNS = ["statistic", "df", "denominator_df", "pvalue"]


@dataclass(frozen=True, repr=False, eq=False)
class Explanation(Printable):
    """What `explain` returns. Print it, or show it in a notebook.

    Attributes
    ----------
    coefficients : DataFrame
        By component and predictor: `estimate`, `se`, `lower`, `upper` and `pvalue`. The unit is the
        component's standard deviation over all rows, for one unit of the predictor. A label gives
        `column=level`, against its first level.
    components : DataFrame
        By component: `r_squared`, adjusted for the number of predictors. With clusters also `icc`, their
        share of the variance that the predictors leave.
    tests : DataFrame
        By column or term: one F test of all its coefficients on all components. No rotation changes it.
    places : DataFrame
        What a biplot shows: a number's correlation with each component, and a level's mean score.
    baselines : dict
        The first level of each label.
    n_rows, n_clusters : int
        How many were used. `n_clusters` is None without clusters.

    Examples
    --------
    >>> import mtpca
    >>> pbc = mtpca.datasets.load_pbc()
    >>> fit = mtpca.MTPCA(1).fit(pbc[["albumin", "bili", "copper", "ast"]])
    >>> mtpca.explain(fit, pbc, ["sex", "age"]).coefficients.index.tolist()
    [('PC1', 'sex=m'), ('PC1', 'age')]
    """

    coefficients: pd.DataFrame
    components: pd.DataFrame
    tests: pd.DataFrame
    places: pd.DataFrame
    baselines: dict[str, Any]
    n_rows: int
    n_clusters: int | None

    @classmethod
    def of(
        cls,
        study: Study,
        coefficients: pd.DataFrame,
        tests: pd.DataFrame,
        r_squared: Array,
        icc: Array,
        scores: Array,
    ) -> Self:
        """Internal. `scores` are the rows' posterior means, (d, rows), in standard deviations."""
        names = pd.Index(study.component_names, name="component")
        shares = {"r_squared": r_squared} | ({} if study.n_clusters is None else {"icc": icc})
        found = coefficients, pd.DataFrame(shares, names), tests, _places(study, scores)
        return cls(*found, study.predictors.baselines, len(study.used), study.n_clusters)

    def table(self) -> Sheet:
        """The effects as a paper prints them.

        Returns
        -------
        table
            It prints, and `save(path)` writes .csv, .xlsx, .md or .tex, as `loadings_table`'s does.

        Examples
        --------
        >>> import mtpca
        >>> pbc = mtpca.datasets.load_pbc()
        >>> fit = mtpca.MTPCA(1).fit(pbc[["albumin", "bili", "copper", "ast"]])
        >>> mtpca.explain(fit, pbc, ["sex", "age"]).table().save("effects.tex")
        """
        if self.coefficients.empty:
            return self._shares()
        return effects_table(self.coefficients, "Effects on the components", self.baselines, self._basis())

    def _basis(self) -> str:
        return counted(self.n_rows, self.n_clusters)

    def _shares(self) -> Sheet:
        notes = ["icc is the clusters' share of what the predictors leave."] * (self.n_clusters is not None)
        return Sheet.of(self.components, "Shares of each component's variance", notes, ".2f")

    def _parts(self) -> list[str | Sheet]:
        if self.coefficients.empty:
            return [self._shares(), self._basis()]
        forms = {"statistic": ".2f", "denominator_df": ".1f"}
        tests = Sheet.of(self.tests, "F tests of each term, on all components together", forms=forms)
        return [self.table(), tests, self._shares()]

    def summary(self) -> Summary:
        """The effects, the tests and the shares of variance, as text.

        Returns
        -------
        str
            Print it. A notebook displays it as tables.

        Examples
        --------
        >>> import mtpca
        >>> pbc = mtpca.datasets.load_pbc()
        >>> fit = mtpca.MTPCA(1).fit(pbc[["albumin", "bili", "copper", "ast"]])
        >>> print(mtpca.explain(fit, pbc, ["sex", "age"]).summary())
        Effects on the components:
        ...
        """
        return Summary.of_parts(*self._parts())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the effects with their intervals. For arrows, pass this explanation to `plots.biplot`.

        Parameters
        ----------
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
        >>> fit = mtpca.MTPCA(1).fit(pbc[["albumin", "bili", "copper", "ast"]])
        >>> mtpca.explain(fit, pbc, ["sex", "age"]).plot().figure.savefig("effects.svg")
        """
        from mtpca.plots.groups import effects

        return effects(self.coefficients, ax)


def counted(n_rows: int, n_clusters: int | None) -> str:
    return f"From {n_rows:,} rows{'' if n_clusters is None else f' in {n_clusters:,} clusters'}."


def effects_table(effects: pd.DataFrame, title: str, baselines: dict[str, Any], *notes: str) -> Sheet:
    against = "; ".join(f"{name}={level}" for name, level in baselines.items())
    unit = f"In standard deviations of the component, with {LEVEL:.0%} intervals."
    return Sheet.of(effects, title, [unit, *[f"Levels are against {against}."] * bool(against), *notes])


def effects_frame(study: Study, estimate: Array, error: Array, degrees: Array) -> pd.DataFrame:
    """From arrays that run through the predictors for each component in turn."""
    names = np.array(study.predictors.names, object)[study.basis.kept]
    index = pd.MultiIndex.from_product([study.component_names, names], names=["component", "predictor"])
    reach = stats.t.ppf((1 + LEVEL) / 2, degrees) * error
    columns = {"estimate": estimate, "se": error, "lower": estimate - reach, "upper": estimate + reach}
    return pd.DataFrame(columns | {"pvalue": 2 * stats.t.sf(np.abs(estimate) / error, degrees)}, index)


def joint_tests(study: Study, estimate: Array, modelled: Array, seen: Array, degrees: Array) -> pd.DataFrame:
    """Hotelling and Lawley's trace, by Pillai and Samson's F. It is shrunk where the sandwich is wider."""
    d, tests = len(study.shown), {}
    terms = np.array(study.predictors.terms, object)[study.basis.kept]
    for term in dict.fromkeys(terms):
        at = np.flatnonzero(np.tile(terms == term, d))
        spreads, axes = linalg.eigh(seen[np.ix_(at, at)], modelled[np.ix_(at, at)])
        wald, left = ((estimate[at] @ axes) ** 2).sum() / max(spreads.mean(), 1), degrees[at].min()
        rank = min(d, len(at) // d)
        # With fewer clusters to spare than components, nothing is left for a joint test.
        below = max(rank * (left - d - 1) + 2, 0)
        statistic = wald / len(at) * below / (rank * left)
        tests[term] = statistic, len(at), below, stats.f.sf(statistic, len(at), below) if below else 1.0
    return pd.DataFrame(list(tests.values()), pd.Index(list(tests), name="term"), TEST_COLUMNS)


def _places(study: Study, scores: Array) -> pd.DataFrame:
    share, lines = study.nesting.weights / study.nesting.weights.sum(), {}
    scores = scores - (scores @ share)[:, None]
    for name, values in study.predictors.columns.items():
        if is_label(values):
            for code, level in enumerate(values.cat.categories):
                inside = share * (values.cat.codes == code).to_numpy()
                lines[f"{name}={level}"] = ["mean", *(scores @ inside / inside.sum())]
        else:
            centred = values.to_numpy() - values.to_numpy() @ share
            lines[str(name)] = ["correlation", *(scores @ (centred * share) / np.sqrt(centred**2 @ share))]
    index = pd.Index(list(lines), name="predictor")
    return pd.DataFrame(list(lines.values()), index, ["statistic", *study.model.component_names])

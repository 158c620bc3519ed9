"""What a selection returns: the choice, and the evidence as a table and a plot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mtpca.analysis.selection.factor_rules import FEWEST_COLUMNS, SALIENT, STABLE
from mtpca.analysis.selection.folds import STANDARD_ERRORS
from mtpca.fitting.axes import match_axes
from mtpca.fitting.parallel_analysis import NO_STRUCTURE
from mtpca.fitting.solve import Solution
from mtpca.results.summary import Printable, Summary
from mtpca.support.errors import unknown
from mtpca.support.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RULE_NAMES = {
    "ladle": "the ladle",
    "parallel": "parallel analysis",
    "kaiser": "Kaiser's rule",
    "cv": "cross-validation",
    "map": "Velicer's MAP",
    "bic": "BIC",
    "all": "size and stability",
}
EXPLANATIONS = {
    "map": "MAP: the mean squared partial correlation that so many components leave. Least is best.",
    "bic": "BIC: χ² − df log n, of a factor analysis with so many factors. Least is best.",
    "all": "The rules count components that are real. Recommended are the most that can also be read:\n"
    f"after oblimin, each has {FEWEST_COLUMNS} columns that load most on it by {SALIENT} or more, and keeps "
    f"a congruence\nof {STABLE} in nine resamples of ten. For MAP and BIC, least is best.",
    "ladle": "Ladle: the next eigenvalue's share plus the instability in resamples. Least is best.",
    "parallel": "Leftover: the largest eigenvalue that so many components leave. Above threshold, add one.",
    "kaiser": "Every eigenvalue over one counts. The other rules are right more often.",
    "cv": f"Mean of held-out rows. The first within {STANDARD_ERRORS:g} standard errors of the best wins.",
}


def _as_text(table: pd.DataFrame, chosen: int) -> pd.DataFrame:
    text = table.map(
        lambda value: "" if np.isnan(value) else format(value, ".3f" if abs(value) < 1e9 else ".3g")
    )
    for name in {"fewest_columns", "bic"} & set(table):
        text[name] = table[name].map("{:z.0f}".format, na_action="ignore").fillna("")
    if "map" in table:
        text["map"] = table["map"].map("{:.4f}".format, na_action="ignore").fillna("")
    text[""] = ["chosen" * (count == chosen) for count in table.index]
    return text.rename(index=str, columns=lambda name: name.replace("_", " "))


@dataclass(frozen=True, repr=False, eq=False)
class DimensionChoice(Printable):
    """What `select_components` returns. It prints as a table.

    `plot(ax)` draws what the rule compared, and `plot_scree(ax)` the eigenvalues. Both return the axes.

    Attributes
    ----------
    n_components : int
        The choice. It is zero if the table has no structure.
    rule : str
        The rule that decided. It is "parallel" whenever parallel analysis finds no structure.
    eigenvalues : array
        The scree, well beyond `n_components`. Independent columns give values near one.
    criterion : DataFrame
        What the rule compared, for each number of components.
    rules : dict
        The choice of each rule that ran.
    kmo : float
        Kaiser, Meyer and Olkin's measure, for "map", "bic" and "all". Under 0.6, the columns share little.
        It is of Pearson's correlations, with counts and amounts on the log scale; NaN if they are singular.

    Examples
    --------
    >>> import mtpca
    >>> choice = mtpca.select_components(mtpca.datasets.load_votes(), rule="parallel")
    >>> choice.criterion.columns.tolist()
    ['leftover', 'threshold']
    >>> choice.plot().get_title()
    '2 components, by parallel analysis'
    """

    n_components: int
    rule: str
    eigenvalues: Array
    criterion: pd.DataFrame
    rules: dict[str, int] = field(default_factory=dict)
    kmo: float = np.nan

    @property
    def headline(self) -> str:
        d = self.n_components
        return f"{d or 'No'} component{'s' * (d != 1)}, by {RULE_NAMES[self.rule]}"

    def summary(self) -> Summary:
        scree = pd.Series(self.eigenvalues, range(1, len(self.eigenvalues) + 1), name="eigenvalue")
        shown = scree.loc[: max(self.criterion.index.max(), self.n_components + 3)]
        table = pd.concat([shown, self.criterion], axis=1).sort_index().rename_axis("components")
        verdict = [NO_STRUCTURE] * (self.n_components == 0)
        if len(self.rules) > 1:
            verdict.append(f"By {', '.join(f'{RULE_NAMES[name]} {d}' for name, d in self.rules.items())}.")
        if not np.isnan(self.kmo):
            verdict.append(f"KMO is {self.kmo:.2f}; a factor analysis needs about 0.6.")
        elif self.rule in ("all", "map", "bic"):
            verdict.append("KMO is not defined: the correlations are singular, or all zero.")
        return Summary.of_parts(
            self.headline, *verdict, _as_text(table, self.n_components), EXPLANATIONS[self.rule]
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """What the rule compared, with its choice marked."""
        from mtpca.analysis.selection import figures

        if self.rule in ("kaiser", "all") or len(self.criterion) == 1:
            return self.plot_scree(ax)
        return figures.dimension(self.criterion, self.rule, self.n_components, self.headline, ax)

    def plot_scree(self, ax: Axes | None = None) -> Axes:
        """The eigenvalues, with the choice marked."""
        from mtpca.analysis.selection import figures

        return figures.scree(self.eigenvalues, self.n_components, self.headline, ax)


@dataclass(frozen=True, repr=False, eq=False)
class SparsityChoice(Printable):
    """What `select_sparsity` returns. It prints as a table.

    `plot(ax)` draws each candidate's held-out log-likelihood, and `plot_loadings(ax, component="PC1")` a
    component's loadings at each candidate. Both return the axes.

    Attributes
    ----------
    n_nonzero : int
        The choice: the number of non-zero loadings per component.
    criterion : DataFrame
        Each candidate's held-out `log_likelihood`, and the `standard_error` of its distance from the best.
    path : DataFrame
        The loadings of the whole table: one row per component and candidate, one column per variable.
    direction : Series
        −1 for a variable whose observed values fall as its W rises, and 1 for the others.

    Examples
    --------
    >>> import mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]]
    >>> choice = mtpca.select_sparsity(table, [2, 4], n_components=1)
    >>> (choice.path.loc["PC1"] != 0).sum(axis=1).tolist()
    [2, 4]
    """

    n_nonzero: int
    criterion: pd.DataFrame
    path: pd.DataFrame
    direction: pd.Series

    @classmethod
    def of(
        cls, n_nonzero: int, criterion: pd.DataFrame, solutions: Sequence[Solution], names: Sequence[str]
    ) -> SparsityChoice:
        """Each candidate's components take the signs and order of the chosen one's."""
        components = [solution.axes.components for solution in solutions]
        reference, matched = components[criterion.index.get_loc(n_nonzero)], []
        for candidate in components:
            order, signs = match_axes(candidate, reference)
            matched.append(candidate[order] * signs[:, None] + 0.0)
        labels = pd.Index([f"PC{k + 1}" for k in range(len(reference))], name="component")
        index = pd.MultiIndex.from_product([labels, criterion.index])
        path = pd.DataFrame(np.stack(matched, axis=1).reshape(len(index), -1), index, list(names))
        return cls(n_nonzero, criterion, path, pd.Series(solutions[0].direction, list(names)))

    @property
    def headline(self) -> str:
        return f"{self.n_nonzero} non-zero loading{'s' * (self.n_nonzero > 1)} a component"

    def summary(self) -> Summary:
        d, p = len(self.path.index.unique("component")), self.path.shape[1]
        setting = f"By cross-validation, for {d} component{'s' * (d > 1)} of {p} variable{'s' * (p > 1)}."
        if self.n_nonzero == p and len(self.criterion) > 1:
            setting += " Every sparser fit predicts clearly worse."
        table = _as_text(self.criterion, self.n_nonzero)
        return Summary.of_parts(self.headline, setting, table, EXPLANATIONS["cv"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """The held-out log-likelihood along the path of candidates."""
        from mtpca.analysis.selection import figures

        return figures.sparsity(self.criterion, self.n_nonzero, self.headline, ax)

    def plot_loadings(self, ax: Axes | None = None, component: str = "PC1") -> Axes:
        """One component's loadings along the path, signed so that positive means larger observed values."""
        from mtpca.analysis.selection import figures

        if component not in (known := list(self.path.index.unique("component"))):
            raise unknown("component", component, known)
        return figures.loadings_path(self.path, self.direction, self.n_nonzero, component, ax)

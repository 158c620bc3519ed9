"""How well a model fits: the correlations that its components leave unexplained."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mtpca.fitting.observed_pairs import ObservedPairs, implied_correlations
from mtpca.model.standardized import column_weights
from mtpca.results.model import Model
from mtpca.results.naming import shortened_apart, variable_labels
from mtpca.results.typesetting import NAME_WIDTH, Sheet

WORST_PAIRS = 10
# The size from which factor analysts take a residual correlation seriously.
NOTABLE = 0.1


@dataclass(frozen=True, repr=False)
class ResidualCorrelations:
    """What `residual_correlations` returns: a table's latent correlations minus those that the fit implies.

    Attributes
    ----------
    matrix : DataFrame (p, p)
        The residuals. They are NaN within a column, and for columns that are never observed together.
    rms : float
        Their root mean square over pairs of columns. The levels of a label share its weight.
    chance_rms : float
        About the largest `rms` that sampling error alone would give.
    worst : DataFrame
        The ten pairs whose residuals most exceed twice their standard errors, with `observed`, `fitted`,
        `residual` and `standard_error`. So a rare level does not lead the list by chance.
    notable : DataFrame
        Those of `worst` that are at least 0.1 in size and beyond chance, allowing for the number of pairs.

    Examples
    --------
    >>> import mtpca
    >>> residuals = mtpca.residual_correlations(mtpca.MTPCA(2).fit(mtpca.datasets.load_votes()))
    >>> residuals.matrix.shape, len(residuals.worst)
    ((17, 17), 10)
    """

    matrix: pd.DataFrame
    rms: float
    chance_rms: float
    worst: pd.DataFrame

    @classmethod
    def of(cls, model: Model, pairs: ObservedPairs) -> ResidualCorrelations | None:
        """None if no two columns are observed together."""
        fitted = implied_correlations(model.solution.parameters)
        residuals, weights = pairs.correlations - fitted, column_weights(model.schema.blocks)
        j, k = np.nonzero(np.triu(~np.isnan(residuals)))
        if not len(j):
            return None
        squares = np.array([residuals[j, k], pairs.errors[j, k]]) ** 2
        rms, chance = np.sqrt(np.average(squares, axis=1, weights=weights[j] * weights[k]))
        top = np.argsort(2 * pairs.errors[j, k] - np.abs(residuals[j, k]), kind="stable")[:WORST_PAIRS]
        j, k, names, labels = j[top], k[top], model.schema.variable_names, pd.Index(variable_labels(model))
        columns = {
            "observed": pairs.correlations,
            "fitted": fitted,
            "residual": residuals,
            "standard_error": pairs.errors,
        }
        worst = pd.DataFrame(
            {"variable": labels[j], "other_variable": labels[k]}
            | {name: x[j, k] for name, x in columns.items()}
        )
        return cls(
            pd.DataFrame(residuals, pd.Index(names, name="variable"), names), float(rms), float(chance), worst
        )

    @classmethod
    def kept_by(cls, model: Model) -> ResidualCorrelations | None:
        pairs = model.solution.pairs
        return None if pairs is None else cls.of(model, pairs)

    @property
    def notable(self) -> pd.DataFrame:
        """The worst pairs that are both large and beyond chance, at one false alarm in twenty tables."""
        n_pairs, size = self.matrix.notna().to_numpy().sum() / 2, self.worst["residual"].abs()
        return self.worst[(size >= NOTABLE) & (size > -ndtri(0.025 / n_pairs) * self.worst["standard_error"])]

    def sentences(self) -> list[str]:
        size = (
            f"The residual correlations have a root mean square of {self.rms:.3f}. "
            f"Chance alone would give up to about {self.chance_rms:.3f}."
        )
        notable = self.notable
        pairs = notable[:3] if len(notable) else self.worst[:1]
        names = shortened_apart([*pairs["variable"], *pairs["other_variable"]], NAME_WIDTH)
        listed = (
            f"{a} with {b} ({r:+.2f})"
            for a, b, r in zip(names, names[len(pairs) :], pairs["residual"], strict=False)
        )
        doubt = "" if len(notable) else ", which by itself is small or could be chance"
        return [size, f"Worst fitted: {'; '.join(listed)}{doubt}."]

    def to_dict(self) -> dict[str, object]:
        return {"rms": self.rms, "chance_rms": self.chance_rms, "worst": self.worst.to_dict("records")}

    def __repr__(self) -> str:
        return f"{self.sentences()[0]}\n\n{Sheet.of(self.worst, forms='.3f')}"

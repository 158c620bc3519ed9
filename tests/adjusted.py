"""Simulated tables with covariates, an exposure, a row effect or clusters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from simulate import Truth, draw_column

COUNTS = ("poisson", "negative_binomial", "zero_inflated_poisson")
MIXED = ["gaussian", "poisson", "bernoulli", "ordinal", "lognormal", "negative_binomial", "gamma"]
MIXED = [*MIXED, *MIXED, "exponential", "zero_inflated_poisson", "categorical", *MIXED[:3]]
ADJUSTED = {"covariates": ["age", "site"], "exposure": "effort"}
NAMES = ["age", "site=b", "site=c"]


@dataclass
class Study:
    truth: Truth
    coefficients: np.ndarray  # (p, 3) of NAMES

    @classmethod
    def random(cls, rng, families=MIXED, effect=0.5):
        """Two components whose variances are well apart."""
        truth = Truth.random(rng, list(families))
        truth.factors *= [1.1, 0.7]
        coefficients = rng.normal(0, effect, (len(truth.mean), 3)) / [10, 1, 1]
        return cls(truth, coefficients)

    @property
    def families(self):
        return {f"y{j}": family for j, family in enumerate(self.truth.families)}

    def draw(self, rng, n, exposure=0.6, size=0.0, z=None):
        """The covariates `age` and `site`, the exposure `effort`, and the columns y0, y1, ..."""
        age, site, effort = rng.normal(50, 10, n), rng.integers(3, size=n), rng.lognormal(0, exposure, n)
        z = rng.standard_normal((2, n)) if z is None else z
        w = self.truth.mean[:, None] + self.truth.factors @ z
        w += self.coefficients @ np.array([age - 50, (site == 1) - 1 / 3, (site == 2) - 1 / 3])
        offset = np.log(effort) + size * rng.standard_normal(n)
        columns = zip(self.families, self.truth.families, self.truth.places, self.truth.aux, strict=True)
        cells = {y: draw_column(rng, f, w[at] + offset * (f in COUNTS), aux) for y, f, at, aux in columns}
        known = {"age": age, "site": np.array(["a", "b", "c"])[site], "effort": effort}
        return pd.DataFrame(known).join(pd.DataFrame(cells, dtype=float))

    def centred(self, values, table):
        """With each label's levels summing to zero under their shares, as a fit reports them."""
        values = values.copy()
        for name, at in zip(self.families, self.truth.places, strict=True):
            if isinstance(at, slice):
                values[at] -= table[name].value_counts(normalize=True).sort_index().to_numpy() @ values[at]
        return values


def factor_error(factors, truth):
    """The root mean square distance between two (p, d) matrices, at their best rotation."""
    left, _, right = np.linalg.svd(factors.T @ truth)
    return float(np.sqrt(((factors @ left @ right - truth) ** 2).mean()))

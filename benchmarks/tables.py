"""Simulated tables for the benchmarks, drawn without the package's own code."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

FOUR = ["gaussian", "exponential", "poisson", "bernoulli"]
PATTERNS = {
    5: [[1, 1, 1, 0, 0, -1, -1, 0], [1, -1, 0, 1, -1, 0, 0, 1]],
    2: [[1, 0, -1, 0, 0, 0, 0, 0], [0, -1, 0, 1, 0, 0, 0, 0]],
}


class Truth(NamedTuple):
    families: list[str]
    mean: np.ndarray
    factors: np.ndarray  # with orthogonal columns

    def loading_error(self, components: np.ndarray) -> float:
        """The Frobenius distance from the true loadings, each component given its better sign."""
        cosines = np.diag(components @ self.factors) / np.linalg.norm(self.factors, axis=0)
        return float(np.sqrt((2 - 2 * np.abs(cosines)).sum()))


def draw(
    rng: np.random.Generator, n: int, families: list[str], mean: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    table = np.empty((n, len(families)))
    for start in range(0, n, 50_000):
        rows = table[start : start + 50_000]
        latent = mean[:, None] + factors @ rng.standard_normal((factors.shape[1], len(rows)))
        for j, (family, w) in enumerate(zip(families, latent, strict=True)):
            if family == "gaussian":
                rows[:, j] = rng.normal(w)
            elif family == "exponential":
                rows[:, j] = rng.exponential(np.exp(-w))
            elif family == "poisson":
                rows[:, j] = rng.poisson(np.exp(w))
            else:
                rows[:, j] = rng.random(len(w)) < ndtr(w)
    return table


def mixed(n: int, p: int, d: int, seed: int = 0) -> tuple[np.ndarray, list[str]]:
    """A quarter each of the paper's families, interleaved. A column's latent variance averages 0.8."""
    rng = np.random.default_rng(seed)
    families = (FOUR * p)[:p]
    variances = np.linspace(2, 1, d)
    factors = np.linalg.qr(rng.standard_normal((p, d)))[0] * np.sqrt(0.8 * p * variances / variances.sum())
    return draw(rng, n, families, rng.normal(0, 0.5, p), factors), families


def paper_truth(rng: np.random.Generator, q: int) -> Truth:
    """One replicate of the paper's simulation, with q = 5 or 2 non-zero loadings a component."""
    factors = rng.permutation(np.array(PATTERNS[q]).T) * np.sqrt(np.array([5, 3]) / q)
    variance = factors[0] @ factors[0] + 0.1
    families = ["bernoulli", "exponential", "poisson", *["gaussian"] * 5]
    return Truth(families, np.r_[np.sqrt(variance * (1 + variance)), 1:8], factors)


def free_truth(rng: np.random.Generator, families: list[str]) -> Truth:
    """Random loadings and means, so that no binary column obeys the paper's constraint."""
    loadings = np.linalg.qr(rng.standard_normal((len(families), 2)))[0]
    return Truth(families, rng.normal(0, 0.5, len(families)), loadings * np.sqrt([12, 6]))


def paper_design(n: int, seed: int = 0) -> tuple[np.ndarray, list[str]]:
    """A table from the paper's simulation with q = 5."""
    rng = np.random.default_rng(seed)
    truth = paper_truth(rng, q=5)
    return draw(rng, n, *truth), truth.families


def every_family(rng: np.random.Generator, n: int, families: list[str], d: int) -> pd.DataFrame:
    """Columns of any families. The components' variances fall by half, and a label has three levels."""
    z = rng.standard_normal((d, n)) * np.sqrt(0.7 * 0.5 ** np.arange(d))[:, None]

    def latent() -> np.ndarray:
        return rng.normal(0, 0.3) + (rng.choice([-1, 1], d) * rng.uniform(0.5, 1.3, d)) @ z

    def share(w: np.ndarray) -> np.ndarray:
        odds = np.array([np.exp(-3 - w), np.ones(n), np.exp(-3 + w)])
        end = rng.gumbel(np.log(odds)).argmax(0)
        return np.choose(end, [0, rng.beta(8 * expit(w), 8 * expit(-w)).clip(1e-9, 1 - 1e-9), 1])

    samplers = {
        "gaussian": lambda w: rng.normal(w, 0.8),
        "exponential": lambda w: rng.exponential(np.exp(-w)),
        "poisson": lambda w: rng.poisson(np.exp(1 + w)),
        "bernoulli": lambda w: rng.normal(w) > 0,
        "lognormal": lambda w: rng.lognormal(w, 0.7),
        "gamma": lambda w: rng.gamma(3, np.exp(w) / 3),
        "negative_binomial": lambda w: rng.poisson(rng.gamma(2, np.exp(1 + w) / 2)),
        "zero_inflated_poisson": lambda w: rng.poisson(np.exp(1 + w)) * (rng.random(n) > 0.3),
        "ordinal": lambda w: np.searchsorted([-1.2, 0.2, 1.0], rng.normal(w)),
        "categorical": lambda w: rng.gumbel([w, latent(), latent()]).argmax(0),
        "zero_inflated_lognormal": lambda w: rng.lognormal(w, 0.7) * (rng.normal(w, 0.7) > -0.6),
        "beta": share,
    }
    return pd.DataFrame({f"x{j}": samplers[name](latent()) for j, name in enumerate(families)}, dtype=float)

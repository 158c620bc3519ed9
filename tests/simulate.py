"""Tables with known parameters, and slow, obvious references. Built on scipy alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

FOUR = ["gaussian", "exponential", "poisson", "bernoulli"]
TEN = [*FOUR, "lognormal", "gamma", "negative_binomial", "zero_inflated_poisson", "ordinal", "categorical"]
TWELVE = [*TEN, "zero_inflated_lognormal", "beta"]
# Each family's auxiliary parameter, as `family_parameters_` reports it.
OWN = {
    "gaussian": 0.6,
    "lognormal": 0.4,
    "gamma": 3.0,
    "negative_binomial": 0.5,
    "zero_inflated_poisson": 0.3,
    "ordinal": np.array([-1.2, 0.2, 1.0]),
    "zero_inflated_lognormal": np.array([0.5, 0.6, 0.7]),
    "beta": np.array([8.0, 0.1, 0.05]),
}
N_LABELS = 3


def log_density(family, x, w, aux=None):
    """log p(x | w). Levels are codes from zero, and a label's w has its levels on the first axis."""
    match family:
        case "gaussian":
            return stats.norm.logpdf(x, w, np.sqrt(aux))
        case "exponential":
            return stats.expon.logpdf(x, scale=np.exp(-w))
        case "poisson":
            return stats.poisson.logpmf(x, np.exp(w))
        case "bernoulli":
            return stats.norm.logcdf((2 * x - 1) * w)
        case "lognormal":
            return stats.lognorm.logpdf(x, np.sqrt(aux), scale=np.exp(w))
        case "gamma":
            return stats.gamma.logpdf(x, aux, scale=np.exp(w) / aux)
        case "negative_binomial":
            return stats.nbinom.logpmf(x, 1 / aux, 1 / (1 + aux * np.exp(w)))
        case "zero_inflated_poisson":
            counted = np.log1p(-aux) + stats.poisson.logpmf(x, np.exp(w))
            return np.where(x == 0, np.logaddexp(np.log(aux), counted), counted)
        case "ordinal":
            cuts, code = np.r_[-np.inf, aux, np.inf], np.asarray(x, int)
            low, high = cuts[code] - w, cuts[code + 1] - w
            chance = np.where(
                low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low)
            )
            return np.log(chance + 1e-300)
        case "zero_inflated_lognormal":
            tau, threshold, rho = np.sqrt(aux[0]), np.log(aux[1]), aux[2]
            amount = np.where(x > 0, x, 1)
            passes = stats.norm.logsf(threshold, w + rho * (np.log(amount) - w), tau * np.sqrt(1 - rho**2))
            positive = stats.lognorm.logpdf(amount, tau, scale=np.exp(w)) + passes
            return np.where(x > 0, positive, stats.norm.logcdf(threshold, w, tau))
        case "beta":
            zero, between, one = special.log_softmax([np.log(aux[1]) - w, 0 * w, np.log(aux[2]) + w], axis=0)
            shapes = aux[0] * special.expit(w), aux[0] * special.expit(-w)
            inner = between + stats.beta.logpdf(np.where((x > 0) & (x < 1), x, 0.5), *shapes)
            return np.where(x == 0, zero, np.where(x == 1, one, inner))
    assert family == "categorical", f"Add the density of {family} here."
    levels = np.arange(len(w)).reshape(-1, *[1] * (w.ndim - 1))
    return (special.log_softmax(w, axis=0) * (levels == x)).sum(0)


def draw_column(rng, family, w, aux=None):
    match family:
        case "gaussian":
            return rng.normal(w, np.sqrt(aux))
        case "exponential":
            return rng.exponential(np.exp(-w))
        case "poisson":
            return rng.poisson(np.exp(w))
        case "bernoulli":
            return rng.random(len(w)) < special.ndtr(w)
        case "lognormal":
            return rng.lognormal(w, np.sqrt(aux))
        case "gamma":
            return rng.gamma(aux, np.exp(w) / aux)
        case "negative_binomial":
            return rng.negative_binomial(1 / aux, 1 / (1 + aux * np.exp(w)))
        case "zero_inflated_poisson":
            return rng.poisson(np.exp(w)) * (rng.random(len(w)) > aux)
        case "ordinal":
            return np.searchsorted(aux, w + rng.standard_normal(len(w)))
        case "zero_inflated_lognormal":
            noise = rng.multivariate_normal([0, 0], aux[0] * np.array([[1, aux[2]], [aux[2], 1]]), len(w))
            amount, gate = np.exp(w + noise.T)
            return amount * (gate > aux[1])
        case "beta":
            part = rng.gumbel([np.log(aux[1]) - w, 0 * w, np.log(aux[2]) + w]).argmax(0)
            inner = rng.beta(aux[0] * special.expit(w), aux[0] * special.expit(-w))
            return np.choose(part, [0, inner.clip(1e-300, 1 - 1e-16), 1])
    assert family == "categorical", f"Add a way to draw from {family} here."
    return (special.softmax(w, axis=0).cumsum(0)[:-1] < rng.random(w.shape[1])).sum(0)


@dataclass
class Truth:
    """W = mean + factors @ z with z ~ N(0, I), in the columns' own units."""

    families: list[str]  # one per column
    mean: np.ndarray  # (p,)
    factors: np.ndarray  # (p, d)
    aux: list  # one per column, None where the family has none
    n_labels: int = N_LABELS

    @classmethod
    def random(cls, rng, families, d=2, strength=0.8):
        """Every variable's row of factors has about the length `strength`."""
        p = len(families) + (N_LABELS - 1) * families.count("categorical")
        directions = rng.standard_normal((p, d))
        length = strength * rng.uniform(0.75, 1.25, p) / np.linalg.norm(directions, axis=1)
        truth = cls(families, rng.normal(0, 0.3, p), directions * length[:, None], [*map(OWN.get, families)])
        for family, at in zip(families, truth.places, strict=True):
            truth.mean[at] += family in ("poisson", "negative_binomial", "zero_inflated_poisson")
        return truth

    @classmethod
    def of(cls, fit):
        """A fit's model, from its public attributes. Every column must be in use."""
        aux = []
        first = {name.partition("=")[0]: j for j, name in reversed(list(enumerate(fit.variable_names_)))}
        for name in fit.columns_.index:
            values = list(fit.family_parameters_.get(name, {}).values())
            value = np.array(values) if len(values) > 1 else next(iter(values), None)
            aux.append(None if value is None else value * fit.scale_[first[name]] ** 2)
        root = np.sqrt(fit.explained_variance_)[:, None] * np.linalg.cholesky(fit.component_correlation_)
        return cls(list(fit.columns_.family), fit.mean_, fit.scale_[:, None] * fit.components_.T @ root, aux)

    @property
    def places(self):
        """Each column's variable, or a label's slice of variables."""
        places, start = [], 0
        for family in self.families:
            label = family == "categorical"
            places.append(slice(start, start + self.n_labels) if label else start)
            start += self.n_labels if label else 1
        return places

    @property
    def covariance(self):
        return self.factors @ self.factors.T

    @property
    def loadings(self):
        """U, (p, d)."""
        return np.linalg.svd(self.factors, full_matrices=False)[0]

    def draw(self, rng, n):
        w = self.mean[:, None] + self.factors @ rng.standard_normal((self.factors.shape[1], n))
        columns = zip(self.families, self.places, self.aux, strict=True)
        return np.column_stack([draw_column(rng, f, w[at], aux) for f, at, aux in columns]).astype(float)

    def log_joint(self, row, z):
        """log p(row, z) for z of shape (d, points). Gaps are skipped."""
        w = self.mean[:, None] + self.factors @ z
        cells = zip(self.families, row, self.places, self.aux, strict=True)
        seen = [log_density(family, x, w[at], aux) for family, x, at, aux in cells if not np.isnan(x)]
        return sum(seen, stats.norm.logpdf(z).sum(0))

    def mode(self, row):
        """The most probable z, by BFGS on central differences."""
        d = self.factors.shape[1]
        probes = 1e-5 * np.hstack([np.zeros((d, 1)), np.eye(d), -np.eye(d)])

        def loss(z):
            values = -self.log_joint(row, z[:, None] + probes)
            return values[0], (values[1 : d + 1] - values[d + 1 :]) / 2e-5

        return optimize.minimize(loss, np.zeros(d), jac=True, options={"gtol": 1e-7}).x

    def log_likelihood(self, row, points=121):
        """log p(row), by the trapezoid rule on a square grid."""
        d, axis = self.factors.shape[1], np.linspace(-6, 6, points)
        grid = np.stack(np.meshgrid(*[axis] * d)).reshape(d, -1)
        return special.logsumexp(self.log_joint(row, grid)) + d * np.log(axis[1] - axis[0])


def mixed_table(n, families=TEN, d=2, seed=0, gaps=0.0, strength=0.8):
    """An array of floats, with levels as codes, and its truth."""
    rng = np.random.default_rng(seed)
    truth = Truth.random(rng, list(families), d, strength)
    return with_gaps(rng, truth.draw(rng, n), gaps), truth


def with_gaps(rng, X, share):
    return np.where(rng.random(X.shape) < share, np.nan, X)


def labelled_frame(n, seed=0, gaps=0.0):
    """A column of each family, named after it, with words for levels."""
    frame = pd.DataFrame(mixed_table(n, seed=seed, gaps=gaps)[0], columns=TEN)
    words = {
        "bernoulli": ["no", "yes"],
        "ordinal": ["poor", "fair", "good", "excellent"],
        "categorical": ["blue", "green", "red"],
    }
    return frame.assign(**{name: frame[name].map(dict(enumerate(levels))) for name, levels in words.items()})


def paper_design(rng, q):
    """One replicate of the simulation of Heinonen and Virta, with q = 5 or 2 non-zero loadings."""
    pattern = {
        5: [[1, 1, 1, 0, 0, -1, -1, 0], [1, -1, 0, 1, -1, 0, 0, 1]],
        2: [[1, 0, -1, 0, 0, 0, 0, 0], [0, -1, 0, 1, 0, 0, 0, 0]],
    }[q]
    factors = rng.permutation(np.array(pattern).T) * np.sqrt(np.array([5, 3]) / q)
    variance = factors[0] @ factors[0] + 0.1
    families = ["bernoulli", "exponential", "poisson", *["gaussian"] * 5]
    return Truth(families, np.r_[np.sqrt(variance * (1 + variance)), 1:8], factors, [1.0] * 8)


def free_design(rng, families, variances=(12, 6)):
    """Random loadings and means, so that no binary column obeys the paper's constraint."""
    p = len(families)
    loadings = np.linalg.qr(rng.standard_normal((p, len(variances))))[0]
    return Truth(list(families), rng.normal(0, 0.5, p), loadings * np.sqrt(variances), [1.0] * p)


def loading_error(estimate, truth):
    """The Frobenius distance between two (p, d) matrices, each column given its better sign."""
    squares = [((sign * estimate - truth) ** 2).sum(0) for sign in (1, -1)]
    return float(np.sqrt(np.minimum(*squares).sum()))


def assert_same_fit(fit, other, tolerance=1e-6):
    """The same variables, in the same order, with the same parameters."""
    assert list(fit.variable_names_) == list(other.variable_names_)
    assert list(fit.families_) == list(other.families_)
    for name in ("latent_covariance_", "mean_", "scale_", "noise_variance_"):
        np.testing.assert_allclose(
            getattr(fit, name), getattr(other, name), tolerance, tolerance, err_msg=name
        )
    np.testing.assert_allclose(fit.model_.solution.aux, other.model_.solution.aux, tolerance, tolerance)

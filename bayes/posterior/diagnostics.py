"""Whether the chains can be trusted, judged on Σ and μ, which no rotation changes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes.model.twin import Twin
from bayes.posterior import compat
from bayes.posterior.draws import Posterior
from bayes.posterior.mixing import rhat_and_ess
from mtpca.support.errors import InputError, listing
from mtpca.support.remedies import Remedy, argument

TARGET_RHAT, TARGET_ESS = 1.01, 400
USABLE_RHAT, USABLE_ESS, USABLE_DIVERGENCES = 1.05, 100, 0.01
# A wide table's Σ is checked on its diagonal and on this many further entries.
MOST_COVARIANCES = 800
NO_NOISE = 1e-5  # as a share of a column's variance


@dataclass(frozen=True)
class Diagnostics:
    rhat: float  # the largest
    ess: float  # the smallest bulk ESS
    divergences: int
    draws: int  # made in all, kept or not
    slowest: str  # the quantity with that ESS
    noiseless: tuple[str, ...]  # columns whose noise has collapsed, which no longer run mends
    cause: str  # of a missed target, else empty

    @property
    def mixed(self) -> bool:
        return self.rhat <= TARGET_RHAT and self.ess >= TARGET_ESS

    @property
    def on_target(self) -> bool:
        return self.mixed and not self.divergences

    @property
    def usable(self) -> bool:
        return (
            self.rhat <= USABLE_RHAT
            and self.ess >= USABLE_ESS
            and self.divergences <= USABLE_DIVERGENCES * self.draws
        )

    def __str__(self) -> str:
        return (
            f"R-hat at most {self.rhat:.3f}, bulk ESS at least {self.ess:,.0f}, "
            f"{self.divergences:,} divergence{'s' * (self.divergences != 1)} in {self.draws:,} draws"
        )


def refuse_copies(twin: Twin) -> None:
    """Two continuous columns that determine each other drive their noise to zero, where no chain moves."""
    cells, names = twin.observations.cells, twin.model.schema.variable_names
    stabilized: dict[str, np.ndarray] = {}
    for block in twin.mapping.blocks:
        family = block.family
        own_noise = not family.has_units or twin.model.settings.noise_rule == "column"
        if own_noise and not family.discrete and family.aux_priors:
            stabilized |= {names[j]: family.stabilize(cells[j]) for j in block.variables}
    correlation = pd.DataFrame(stabilized).corr(min_periods=10)
    for pair in np.argwhere(np.triu(correlation.abs() > 1 - 1e-8, 1)):
        first, second = correlation.index[pair]
        raise InputError(
            f"Columns {first!r} and {second!r} are copies, perhaps in other units, so the posterior would "
            "give them no noise and cannot be sampled. Ignore one of them, and fit again."
        )


def diagnose(posterior: Posterior) -> Diagnostics:
    names, factors = posterior.model.schema.variable_names, posterior.draws.factors
    first, second = np.triu_indices(len(names), 1)
    picked = np.sort(np.random.default_rng(0).permutation(len(first))[:MOST_COVARIANCES])
    first, second = (np.r_[np.arange(len(names)), side[picked]] for side in (first, second))
    covariances = sum(factors[..., first, a] * factors[..., second, a] for a in range(factors.shape[-1]))
    like = posterior.draws.like
    effects = posterior.draws.coefficients[..., : like.known.n_covariates if like.known else 0]
    draws = np.hstack([covariances, posterior.draws.mean, *effects.transpose(2, 0, 1)])
    draws = draws.reshape(*posterior.shape, -1)
    rhat, ess = rhat_and_ess(draws)

    worst = int(ess.argmin())
    if worst >= len(first):
        term, variable = divmod(worst - len(first), len(names))
        slowest = f"{'a coefficient' if term else 'the mean'} of {names[variable]!r}"
    elif worst < len(names):
        slowest = f"the variance of {names[worst]!r}"
    else:
        slowest = f"the covariance of {names[first[worst]]!r} and {names[second[worst]]!r}"
    stats = compat.group(posterior.idata, "sample_stats")
    stride = int(stats.attrs.get("thinning", 1))
    divergences = int(stats["divergences"].sum())
    some = posterior.spaced(20)[0].side_by_side
    shares = np.median((some.noise_variance() / some.total_variance()).reshape(-1, len(names)), axis=0)
    noiseless = tuple(names[j] for j in np.flatnonzero(shares < NO_NOISE))
    made = stats["diverging"].size * stride
    found = Diagnostics(float(rhat.max()), float(ess.min()), divergences, made, slowest, noiseless, "")
    return found if found.on_target else replace(found, cause=_cause(found, ess, draws))


def _cause(found: Diagnostics, ess: np.ndarray, draws: np.ndarray) -> str:
    kept = draws.shape[0] * draws.shape[1]
    if found.noiseless:
        return (
            f"The chains stick where {listing(found.noiseless)} have no noise, as when one is a near copy "
            f"or a total of others. Ignore that one, or fit with {Remedy('noise', 'shared')}."
        )
    if found.mixed or found.divergences > USABLE_DIVERGENCES * found.draws:
        return (
            "Divergences mean a posterior with sharp corners, as when a column has almost no noise or "
            f"holds wild values. Look at duplicate columns and outliers, or lower {argument('n_components')}."
        )
    if kept < 3 * TARGET_ESS:
        return f"{kept:,} draws are too few. Raise draws or chains."
    if np.quantile(ess, 0.25) < 0.1 * kept and np.quantile(ess, 0.9) > 4 * ess.min():
        return (
            f"Many loadings move slowly together, most of all {found.slowest}. That points to a posterior "
            "with more than one mode, in which different structures compete for the last component. "
            "Try one component more."
        )
    return (
        f"The slowest is {found.slowest}. A column that the components predict almost perfectly, or a rare "
        "level, mixes slowly. Leave that column out, tighten the prior on the loadings, or allow more draws."
    )

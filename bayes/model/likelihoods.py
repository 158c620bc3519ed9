"""Each family as a PyMC distribution.

A distribution takes the W of the observed cells and their auxiliary parameters, (cells, m), on the same
unbounded scale as in `mtpca.model.families`. A label's W is (cells, levels).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes.model.lazy import pm, pt
from mtpca.model.families.zero_inflated_lognormal import SHARPEST
from mtpca.support.numerics.arrays import Array

# Prior predictive draws can ask for counts that no integer holds.
LARGEST_LOG_MEAN = 40.0


def _count_mean(w: Any) -> Any:
    return pt.exp(pt.minimum(w, LARGEST_LOG_MEAN))


def _gaussian(name: str, w: Any, aux: Any, observed: Any) -> Any:
    return pm.Normal(name, w, pt.exp(aux[:, 0] / 2), observed=observed)


def _lognormal(name: str, w: Any, aux: Any, observed: Any) -> Any:
    return pm.LogNormal(name, w, pt.exp(aux[:, 0] / 2), observed=observed)


def _exponential(name: str, w: Any, aux: Any, observed: Any) -> Any:
    return pm.Exponential(name, pt.exp(w), observed=observed)


def _gamma(name: str, w: Any, aux: Any, observed: Any) -> Any:
    return pm.Gamma(name, alpha=pt.exp(aux[:, 0]), beta=pt.exp(aux[:, 0] - w), observed=observed)


def _poisson(name: str, w: Any, aux: Any, observed: Any) -> Any:
    return pm.Poisson(name, _count_mean(w), observed=observed)


def _negative_binomial(name: str, w: Any, aux: Any, observed: Any) -> Any:
    return pm.NegativeBinomial(name, mu=_count_mean(w), alpha=pt.exp(-aux[:, 0]), observed=observed)


def _zero_inflated_poisson(name: str, w: Any, aux: Any, observed: Any) -> Any:
    return pm.ZeroInflatedPoisson(name, psi=pt.sigmoid(-aux[:, 0]), mu=_count_mean(w), observed=observed)


def _log_ndtr(x: Any) -> Any:
    """log Φ, with a finite gradient in both tails. PyMC's probit links take log(Φ), which has none."""
    left, right = pt.minimum(x, -1), pt.maximum(x, -1)
    return pt.switch(
        x < -1, pt.log(pt.erfcx(-left / 2**0.5) / 2) - left**2 / 2, pt.log1p(-pt.erfc(right / 2**0.5) / 2)
    )


def _bernoulli(name: str, w: Any, aux: Any, observed: Any) -> Any:
    return pm.CustomDist(
        name,
        w,
        logp=lambda x, w: _log_ndtr((2 * x - 1) * w),
        random=lambda w, rng, size: (rng.normal(w, size=size) > 0).astype("int64"),
        dtype="int64",
        observed=observed,
    )


def _ordinal_logp(x: Any, w: Any, cuts: Any) -> Any:
    cells, last = pt.arange(cuts.shape[0]), cuts.shape[1]
    lower = pt.switch(x > 0, cuts[cells, pt.maximum(x - 1, 0)] - w, -1e3 - pt.abs(w))
    upper = pt.switch(x < last, cuts[cells, pt.minimum(x, last - 1)] - w, 1e3 + pt.abs(w))
    # Reflect into the left tail, where Φ keeps its precision.
    reflect = lower + upper > 0
    near, far = _log_ndtr(pt.switch(reflect, -lower, upper)), _log_ndtr(pt.switch(reflect, -upper, lower))
    return near + pt.log1p(-pt.exp(far - near))


def _ordinal(name: str, w: Any, aux: Any, observed: Any) -> Any:
    cuts = pt.concatenate([pt.zeros_like(w)[:, None], pt.exp(aux).cumsum(1)], axis=1)
    return pm.CustomDist(
        name,
        w,
        cuts - cuts.mean(1, keepdims=True),
        logp=_ordinal_logp,
        random=lambda w, cuts, rng, size: (rng.normal(w, size=size)[..., None] > cuts).sum(-1),
        signature="(),(k)->()",
        dtype="int64",
        observed=observed,
    )


def _categorical(name: str, w: Any, aux: Any, observed: Any) -> Any:
    return pm.Categorical(name, logit_p=w, observed=observed)


def _amount_logp(x: Any, w: Any, tau: Any, threshold: Any, rho: Any) -> Any:
    log_x = pt.log(pt.switch(x > 0, x, 1))
    passes = _log_ndtr((w + rho * (log_x - w) - threshold) / (tau * pt.sqrt(1 - rho**2)))
    amount = pm.logp(pm.Normal.dist(w, tau), log_x) - log_x + passes
    return pt.switch(x > 0, amount, _log_ndtr((threshold - w) / tau))


def _amount_random(w: Any, tau: Any, threshold: Any, rho: Any, rng: Any, size: Any) -> Any:
    noise, other = (rng.normal(0 * w, tau, size) for _ in range(2))
    return np.exp(w + noise) * (w + rho * noise + np.sqrt(1 - rho**2) * other > threshold)


def _zero_inflated_lognormal(name: str, w: Any, aux: Any, observed: Any) -> Any:
    parameters = w, pt.exp(aux[:, 0] / 2), aux[:, 1], SHARPEST * pt.sigmoid(aux[:, 2])
    return pm.CustomDist(name, *parameters, logp=_amount_logp, random=_amount_random, observed=observed)


def _share_logp(x: Any, a: Any, b: Any, zero: Any, one: Any) -> Any:
    """`zero` and `one` are the log odds of each end against the values between them."""
    inner = pt.switch((x > 0) & (x < 1), x, 0.5)
    between = pm.logp(pm.Beta.dist(a, b), inner)
    total = pt.softplus(pt.logaddexp(zero, one))
    return pt.switch(pt.eq(x, 0), zero, pt.switch(pt.eq(x, 1), one, between)) - total


def _share_random(a: Any, b: Any, zero: Any, one: Any, rng: Any, size: Any) -> Any:
    part = np.argmax([rng.gumbel(odds, size=size) for odds in (zero, 0 * zero, one)], axis=0)
    return np.choose(part, [0.0, rng.beta(a, b, size), 1.0])


def _beta(name: str, w: Any, aux: Any, observed: Any) -> Any:
    precision = pt.exp(aux[:, 0])
    parameters = precision * pt.sigmoid(w), precision * pt.sigmoid(-w), aux[:, 1] - w, aux[:, 2] + w
    return pm.CustomDist(name, *parameters, logp=_share_logp, random=_share_random, observed=observed)


def beyond_limit(name: str, w: Any, aux: Any, limit: Array, side: Array) -> Any:
    """That censored cells lie on their side of a limit, which is on the scale of W: a yes for each."""
    return _bernoulli(name, side * (w - limit) * pt.exp(-aux[:, 0] / 2), None, np.ones(len(side), int))


LIKELIHOODS: dict[str, Callable[[str, Any, Any, Any], Any]] = {
    "gaussian": _gaussian,
    "exponential": _exponential,
    "poisson": _poisson,
    "bernoulli": _bernoulli,
    "lognormal": _lognormal,
    "gamma": _gamma,
    "negative_binomial": _negative_binomial,
    "zero_inflated_poisson": _zero_inflated_poisson,
    "ordinal": _ordinal,
    "categorical": _categorical,
    "zero_inflated_lognormal": _zero_inflated_lognormal,
    "beta": _beta,
}

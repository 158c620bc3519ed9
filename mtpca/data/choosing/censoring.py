"""Which family a column of numbers and censored cells, such as `<0.5`, should have."""

from __future__ import annotations

from functools import reduce

import numpy as np

from mtpca.data.profiles.profile import MAX_RATING_LEVELS, Profile, Shape
from mtpca.support.numerics import censored_normal

# In log-likelihood: the logarithms must be clearly the more normal.
LOGNORMAL_LEAD = 2.0


def are_measurements(profile: Profile) -> bool:
    """As against bands of a quantity, such as 1, 2, 3 and `>3`."""
    if profile.limits is None or not profile.shape.weight:
        return False
    whole = profile.limits.as_numbers
    varied = whole.n_values > MAX_RATING_LEVELS or (not profile.whole and whole.n_values > 2)
    return varied and whole.numeric_share > 0.9


def choice(profile: Profile, positive: bool) -> tuple[str, str]:
    """Limits pile cells up, so skewness would mislead. The two families' likelihoods decide."""
    assert profile.limits is not None
    under, over, log_under, log_over = profile.limits.shapes
    reason = f"measurements, {(under.weight + over.weight) / profile.weight:.1%} of them censored"
    if positive:
        logs = profile.log_shape
        lead = _log_likelihood(logs, log_under, log_over) - logs.weight * logs.mean
        if lead > _log_likelihood(profile.shape, under, over) + LOGNORMAL_LEAD:
            return "lognormal", f"skewed {reason}"
    return "gaussian", reason


def _log_likelihood(exact: Shape, *sides: Shape) -> float:
    every = reduce(Shape.merged, sides, exact)
    limits = np.array([[side.weight, side.mean, side.variance] for side in sides])[..., None]
    totals = np.array([[every.weight], [every.mean], [max(every.variance, 1e-100)]])
    return float(censored_normal.fit(totals[0], totals[1], totals[2], limits).log_likelihood[0])

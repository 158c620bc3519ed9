"""Seeds. Without one, results still repeat."""

from __future__ import annotations

import numpy as np

from mtpca.support.errors import InputError

Seed = int | np.random.Generator | np.random.RandomState | None


def generator(seed: Seed) -> np.random.Generator:
    if isinstance(seed, np.random.RandomState):
        return np.random.default_rng(seed.randint(2**31))
    try:
        return np.random.default_rng(0 if seed is None else seed)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A seed must be a whole number from zero up, or a numpy Generator, not {seed!r}."
        ) from error

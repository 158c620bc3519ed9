"""The model on the correlation scale, where each variable's latent value, noise included, has variance one.

Functions of arrays take any leading axes, such as those of draws.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mtpca.model.cells import Block, by_variable
from mtpca.model.families.base import shared_variance
from mtpca.model.parameters import Parameters
from mtpca.support.numerics.arrays import Array


def directions(blocks: Sequence[Block]) -> Array:
    """(p,) −1 for a variable whose observed values fall as its W rises, else 1."""
    return by_variable(blocks, (float(block.family.direction) for block in blocks))


def column_weights(blocks: Sequence[Block]) -> Array:
    """(p,) One for each variable, but a label's levels share one equally."""
    return by_variable(blocks, (1 / len(block.variables) if block.family.joint else 1.0 for block in blocks))


def standardizer(parameters: Parameters) -> Array:
    """(p,) What takes a row of L to the correlation scale, signed as the observed values go."""
    return directions(parameters.blocks) / np.sqrt(parameters.total_variance())


def communalities(parameters: Parameters) -> Array:
    """(p,) The share of each variable's latent variance that the components explain."""
    return shared_variance(parameters.component_factors) / parameters.total_variance()


def explained_parts(pattern: Array, correlation: Array, weights: Array) -> Array:
    """(..., p, d) Each variable's part in each component's share: pattern × structure × weight."""
    return pattern * (pattern @ correlation) * (weights / weights.sum())[:, None]


def explained_ratio(pattern: Array, correlation: Array, weights: Array) -> Array:
    """(..., d) Each component's share of the standardised variance. They add up to the mean communality."""
    return explained_parts(pattern, correlation, weights).sum(-2)

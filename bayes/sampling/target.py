"""What NUTS explores: the log posterior at a point, which holds the free values and then the offsets."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from bayes.kernels.density import log_density
from bayes.model import priors
from bayes.model.likelihoods import LIKELIHOODS
from bayes.model.twin import Twin
from mtpca.interface import Array, by_variable

# A start exactly at a mode has no gradient, from which nutpie cannot begin.
JITTER = 0.02


class Target:
    """Chains in threads share one of these, so its methods keep no state."""

    def __init__(self, twin: Twin) -> None:
        self.twin, self.size = twin, twin.layout.n_free + int(np.prod(twin.offsets_shape))
        # The variables of a user's extension, each with the labels and type of one draw.
        self.added: dict[str, xr.DataArray] = {}

    def density(self, point: Array) -> tuple[float, Array]:
        """The log posterior up to a constant, and its gradient."""
        raise NotImplementedError

    def expand(self, point: Array) -> Sequence[Array]:
        """The standard scores, (d, rows), and then each added variable."""
        raise NotImplementedError

    def start(self, init: str, rng: np.random.Generator) -> Array:
        twin = self.twin
        free = twin.prior_values(rng, 1)[0] if init == "prior" else rng.normal(twin.fitted_values(), JITTER)
        return np.r_[free, rng.standard_normal(twin.offsets_shape).ravel()]


class TwinTarget(Target):
    """The twin as it stands. Nothing is compiled for the table, so a warm start takes a second."""

    def __init__(self, twin: Twin) -> None:
        super().__init__(twin)
        self.kernel, self.prior = bound_kernel(twin), priors.compiled(*twin.priors.values())
        groups = twin.layout.groups
        places = [list(twin.priors).index(name) for name in groups]
        self.kinds = np.repeat(places, [group.stop - group.start for group in groups.values()])

    def density(self, point: Array) -> tuple[float, Array]:
        value, gradient, _ = self.kernel(point)
        prior_value, prior_gradient = self.prior(point[: len(self.kinds)], self.kinds)
        gradient[: len(self.kinds)] += prior_gradient
        return value + float(prior_value), gradient

    def expand(self, point: Array) -> Sequence[Array]:
        return self.kernel(point)[2:]


def has_kernel(twin: Twin) -> bool:
    return all(LIKELIHOODS[block.family.name].kernel is not None for block in twin.layout.blocks)


def bound_kernel(twin: Twin) -> Callable[[Array], tuple[float, Array, Array]]:
    """`kernels.density.log_density` for this table, compiled and ready."""
    layout, blocks, cells = twin.layout, twin.layout.blocks, twin.observations.cells
    entries = [LIKELIHOODS[block.family.name] for block in blocks]
    logged = by_variable(blocks, (entry.kernel_takes_logs for entry in entries))
    cells[logged] = np.log(cells[logged])
    codes = np.column_stack(
        [
            by_variable(blocks, (entry.kernel for entry in entries)),
            by_variable(blocks, (block.n_levels for block in blocks)),
        ]
    )
    arrays = layout.origin, layout.entries, layout.weights, layout.constraint, cells, codes, *twin.geometry
    data = layout.n_components, *map(np.ascontiguousarray, arrays)
    log_density(np.r_[twin.fitted_values(), np.zeros(twin.offsets_shape).ravel()], *data)
    return lambda point: log_density(point, *data)

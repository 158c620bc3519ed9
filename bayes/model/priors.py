"""The priors: one scalar distribution for each kind of free parameter, on a scale without units."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayes.model.lazy import pm, pt, pytensor
from mtpca.model.families.priors import DEFAULTS, LKJ_SHAPE, Normal
from mtpca.support.errors import InputError, unknown
from mtpca.support.numerics.arrays import Array, Indices

Priors = Mapping[str, Any]


class Lkj(NamedTuple):
    """Of the free values of chol(Φ), so that Φ has the LKJ distribution. Each row of them is Student's t."""

    size: int  # of Φ

    @property
    def power(self) -> float:
        return self.size + 2 * LKJ_SHAPE - 1

    @property
    def rows(self) -> Array:
        """(values, rows) Which row each value is in."""
        return np.eye(self.size)[np.tril_indices(self.size, -1)[0]]

    @property
    def degrees(self) -> Array:
        return self.power - np.arange(self.size)

    def log_density(self, values: Any) -> Any:
        """Of all values together, in numpy or PyTensor."""
        k = np.arange(self.size)
        constant = special.gammaln(self.power / 2) - special.gammaln(self.degrees / 2) - k / 2 * np.log(np.pi)
        return constant.sum() - self.power / 2 * np.log1p(values**2 @ self.rows).sum(-1)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...] | None) -> Array:
        shape = () if size is None else tuple(size)
        spread = rng.chisquare(self.degrees, (*shape, self.size)) @ self.rows.T
        return rng.standard_normal(spread.shape) / np.sqrt(spread)


def with_defaults(priors: Priors | None) -> dict[str, Any]:
    """The kernel holds a `Normal` itself. Any other prior stays a PyMC distribution."""
    for name in (priors or {}).keys() - DEFAULTS.keys():
        raise unknown("prior", name, DEFAULTS)
    return DEFAULTS | {name: _checked(name, prior) for name, prior in (priors or {}).items()}


def _checked(name: str, prior: Any) -> Any:
    scalar = isinstance(prior, pt.TensorVariable) and prior.owner and prior.ndim == 0
    if (
        not scalar
        or prior.dtype != "float64"
        or pm.distributions.transforms._default_transform(prior.owner.op, prior) is not None
    ):
        raise InputError(
            f"The prior for {name!r} must be one distribution on the whole real line, "
            "such as pm.Normal.dist(0, 1) or pm.StudentT.dist(nu=4)."
        )
    if not isinstance(prior.owner.op, pm.Normal):
        return prior
    mean, deviation = (value.eval(mode="FAST_COMPILE") for value in prior.owner.op.dist_params(prior.owner))
    return Normal(float(mean), float(deviation))


def sized(prior: Any, size: int | tuple[int, ...]) -> Any:
    """The PyMC distribution of this many values."""
    if isinstance(prior, Lkj):
        return pm.CustomDist.dist(
            np.zeros(size),
            logp=lambda values, zeros: prior.log_density(values),
            random=lambda zeros, rng, size: prior.draw(rng, size),
            support_point=lambda values, size, zeros: zeros,
            signature="(m)->(m)",
        )
    if isinstance(prior, Normal):
        return pm.Normal.dist(*map(np.float64, prior[:2]), size=size)
    return pm.distributions.shape_utils.change_dist_size(prior, size)


def draw(prior: Any, size: tuple[int, ...], rng: np.random.Generator) -> Array:
    if isinstance(prior, Lkj):
        return prior.draw(rng, size[:-1])
    if isinstance(prior, Normal):
        return rng.normal(prior.mean, prior.deviation, size)
    return pm.draw(sized(prior, size), random_seed=rng, mode="FAST_COMPILE")


def log_density(prior: Any, values: Array) -> Array:
    if isinstance(prior, Lkj):
        return prior.log_density(values)[..., None]
    if isinstance(prior, Normal):
        return -(((values - prior.mean) / prior.deviation) ** 2) / 2 - np.log(
            prior.deviation * (2 * np.pi) ** 0.5
        )
    # A prior of several values together gives one number for them.
    return pm.logp(prior, values).eval(mode="FAST_COMPILE").reshape(*values.shape[:-1], -1)


@cache
def compiled(*priors: Any) -> Callable[[Array, Indices], tuple[Array, Array]]:
    """The log prior of free values, each marked with its prior's place in `priors` or −1, and its gradient.

    No shape enters the graph, so PyTensor's cache serves every table.
    """
    values, kinds = pt.dvector("values"), pt.lvector("kinds")
    terms = [pt.switch(pt.eq(kinds, kind), pm.logp(prior, values), 0) for kind, prior in enumerate(priors)]
    total = pytensor.graph.rewrite_graph(
        pt.add(*terms).sum(), include=["canonicalize", "local_remove_check_parameter"]
    )
    function = pytensor.function([values, kinds], [total, pytensor.grad(total, values)], mode="NUMBA")
    function(np.zeros(1), np.zeros(1, np.int64))
    # Unlike the function around it, this keeps no state, so chains in threads can share it.
    return function.vm.jit_fn

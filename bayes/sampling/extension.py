"""A PyMC model that began as `build_model`'s, as a target for the sampler."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import join_nonshared_inputs, rewrite_pregrad

from bayes.model.generative import BUILT, DERIVED
from bayes.model.scores import OFFSETS, as_point
from bayes.model.twin import Twin
from bayes.sampling.target import Target, bound_kernel, has_kernel
from mtpca.interface import FAMILIES, Array, InputError, listing

REPORTED = {
    "loadings",
    "explained_variance",
    *(name for family in FAMILIES.values() for name in family.aux_names),
}


class ModelTarget(Target):
    """Compiling is slow, so PyTensor gets only the priors and what was added, and the kernel does the rest.

    A copy of the model, such as `pm.do` makes, may differ anywhere. It is compiled whole.
    """

    def __init__(self, twin: Twin, model: pm.Model) -> None:
        super().__init__(twin)
        ours = as_point(twin.layout, twin.fitted_values(), np.zeros(twin.offsets_shape))
        _check_shapes(model, ours)
        built = BUILT.get(model)
        if built and built.digest != twin.observations.digest:
            raise _not_ours()
        if discrete := [value.name for value in model.discrete_value_vars]:
            raise InputError(f"NUTS cannot sample {listing(discrete)}. Marginalise discrete variables out.")

        others = [variable for variable in model.free_RVs if variable.name not in ours]
        self.other_names = [model.rvs_to_values[variable].name for variable in others]
        self.initial = make_initial_point_fn(model=model, jitter_rvs=set(others))
        self.n_ours, first = self.size, self.initial(0)
        self.point = {name: first[name] for name in (*ours, *self.other_names)}
        self.model, self.size = model, sum(value.size for value in self.point.values())

        self.kernel = bound_kernel(twin) if built and has_kernel(twin) else None
        covered = {OFFSETS, *built.observed} if built and self.kernel else ()
        terms = [term for term in (*model.basic_RVs, *model.potentials) if term.name not in covered]
        (logp,), flat = self._flattened([model.logp(terms)])
        logp = rewrite_pregrad(logp)
        self.rest = _stateless(flat, [logp, pytensor.grad(logp, flat)])

        added = [*others, *(variable for variable in model.deterministics if variable.name not in DERIVED)]
        if taken := [variable.name for variable in added if variable.name in REPORTED]:
            raise InputError(f"The posterior has variables of its own named {listing(taken)}. Rename yours.")
        outputs, flat = self._flattened(model.replace_rvs_by_values([model["scores"].T, *added]))
        self.expanded = _stateless(flat, outputs)
        start = self.start("fit", np.random.default_rng(0))
        self.density(start)
        for variable, value in zip(added, self.expanded(start)[1:], strict=True):
            self.added[variable.name] = _labelled(model, variable.name, np.asarray(value))

    def _flattened(self, outputs: list[Any]) -> tuple[list[Any], Any]:
        values = {value.name: value for value in self.model.value_vars}
        return join_nonshared_inputs(self.point, outputs, [values[name] for name in self.point])

    def density(self, point: Array) -> tuple[float, Array]:
        value, gradient = self.rest(point)
        if self.kernel:
            kernel_value, kernel_gradient, _ = self.kernel(point[: self.n_ours])
            value, gradient = value + kernel_value, gradient.copy()
            gradient[: self.n_ours] += kernel_gradient
        return float(value), gradient

    def expand(self, point: Array) -> Sequence[Array]:
        return self.expanded(point)

    def start(self, init: str, rng: np.random.Generator) -> Array:
        others = self.initial(int(rng.integers(2**31))) if self.other_names else {}
        return np.concatenate(
            [super().start(init, rng), *(np.ravel(others[name]) for name in self.other_names)]
        )


def _not_ours() -> InputError:
    return InputError("model= must come from bayes.build_model, with the same fit and table as here.")


def _check_shapes(model: Any, ours: dict[str, Array]) -> None:
    free = {variable.name: variable for variable in model.free_RVs} if isinstance(model, pm.Model) else {}
    if any(name not in free or free[name].type.shape != value.shape for name, value in ours.items()):
        raise _not_ours()


def _stateless(flat: Any, outputs: list[Any]) -> Callable[[Array], Sequence[Array]]:
    """The numba function inside PyTensor's own, whose storage chains in threads could not share."""
    function = pm.compile([flat], outputs, mode="NUMBA")
    shared = [cell.value for cell in function.input_storage[1:]]
    return lambda point: function.vm.jit_fn(point, *shared)


def _labelled(model: pm.Model, name: str, value: Array) -> xr.DataArray:
    named = model.named_vars_to_dims.get(name) or [None] * value.ndim
    dims = [dim or f"{name}_dim_{k}" for k, dim in enumerate(named)]
    return xr.DataArray(value, {dim: list(model.coords[dim]) for dim in dims if model.coords.get(dim)}, dims)

"""What a user added to a model that began as `build_model`'s."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

from bayes.model.generative import BUILT, DERIVED, model_of
from bayes.model.scores import as_point
from bayes.model.twin import Twin
from mtpca.model.families import FAMILIES
from mtpca.support.errors import InputError, listing
from mtpca.support.numerics.arrays import Array

REPORTED = {
    *("loadings", "explained_variance", "standardized_loadings", "communalities", "explained_variance_ratio"),
    *(name for family in FAMILIES.values() for name in family.aux_names),
}


class Additions:
    """A model that is not of this twin, or that no sampler here could move, is refused."""

    def __init__(self, twin: Twin, model: pm.Model) -> None:
        ours = as_point(twin.mapping, twin.free_values(), np.zeros(twin.offsets_shape))
        free = {each.name: each for each in model.free_RVs} if isinstance(model, pm.Model) else {}
        if any(name not in free or free[name].type.shape != value.shape for name, value in ours.items()) or (
            model in BUILT and BUILT[model].digest != twin.observations.digest
        ):
            raise InputError("model= must come from bayes.build_model, with the same fit and table as here.")
        if discrete := [value.name for value in model.discrete_value_vars]:
            raise InputError(
                f"The sampler cannot move {listing(discrete)}. Marginalise discrete variables out."
            )
        self.model = model
        self.twin = replace(twin, priors={name: model[f"free_{name}"] for name in twin.mapping.groups})
        self.free = [variable for variable in model.free_RVs if variable.name not in ours]
        self.reported = [*self.free, *(each for each in model.deterministics if each.name not in DERIVED)]
        reserved = REPORTED | (twin.mapping.groups.keys() & {"coefficients", "size_deviation"})
        if taken := [variable.name for variable in self.reported if variable.name in reserved]:
            raise InputError(f"The posterior has variables of its own named {listing(taken)}. Rename yours.")

    @cached_property
    def observed(self) -> list[Any]:
        ours = (BUILT.get(self.model) or BUILT[model_of(self.twin)]).observed
        return [variable for variable in self.model.observed_RVs if variable.name not in ours]

    def _has_scores(self, term: Any) -> bool:
        others = [variable for variable in self.model.basic_RVs if variable is not term]
        return self.model["scores"] in ancestors([term], blockers=others)

    @property
    def likelihood(self) -> list[Any]:
        """The observed variables, and the potentials of the scores, which are terms of their rows."""
        return [*self.observed, *filter(self._has_scores, self.model.potentials)]

    @property
    def prior(self) -> list[Any]:
        """Like the scores, a free variable that depends on them is no parameter."""
        return [term for term in (*self.free, *self.model.potentials) if not self._has_scores(term)]

    def log_densities(self, terms: list[Any]) -> Callable[..., Sequence[Array]]:
        """Of each entry of these terms, given the scores, the twin's groups of free values, and `free`."""
        given = [self.model["scores"], *self.twin.priors.values(), *self.free]
        values = {variable: variable.type() for variable in given}
        values |= {variable: self.model.rvs_to_values[variable] for variable in self.model.observed_RVs}
        outputs = []
        for term in terms:
            rebuilt = clone_replace(term, {old: new for old, new in values.items() if old is not term})
            outputs.append(pm.logp(rebuilt, values[term]) if term in values else rebuilt)
        return pm.compile([values[variable] for variable in given], outputs, on_unused_input="ignore")

    def labelled(self, name: str, values: Array, leading: tuple[str, ...] = ()) -> xr.DataArray:
        """A variable's values, with the model's names for their axes after the `leading` ones."""
        model, rank = self.model, values.ndim - len(leading)
        named = (model.named_vars_to_dims.get(name) or [None] * rank)[:rank]
        dims = [dim or f"{name}_dim_{k}" for k, dim in enumerate(named)]
        coordinates = {dim: list(model.coords[dim]) for dim in dims if model.coords.get(dim)}
        return xr.DataArray(values, coordinates, (*leading, *dims))

"""The generative model in PyMC."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size

from bayes.geometry import Geometry
from bayes.layout import Layout
from bayes.likelihoods import LIKELIHOODS
from bayes.observations import Observations
from bayes.operations import Precondition
from bayes.priors import Priors
from bayes.twin import Twin
from mtpca import MTPCA
from mtpca.arrays import Array
from mtpca.inference.modes import modes

OFFSETS, CONSTRAINT = "score_offsets", "constraint_sign"
DERIVED = ("latent_mean", "factors", "own_parameters", "scores")


class Built(NamedTuple):
    """A model as `model_of` left it, before any extension."""

    digest: str
    observed: tuple[str, ...]


BUILT: WeakKeyDictionary[pm.Model, Built] = WeakKeyDictionary()


def build_model(
    fit: MTPCA,
    X: Any,
    sample_weight: Any = None,
    *,
    priors: Priors | None = None,
    paper_constraint: bool = False,
) -> pm.Model:
    """The fit's model with priors in place of estimates, to sample or to extend.

    `model["scores"]` is (observation, component), standard normal a priori, and W is
    `model["latent_mean"] + model["scores"] @ model["factors"].T` in the columns' own units. The rotation is
    left free. `bayes.sample` aligns it, and turns with it any variable of yours that has the dimension
    "component". Each family has one observed variable, which holds its cells without the gaps.

    Parameters
    ----------
    priors : distributions by name, such as {"loadings": pm.StudentT.dist(nu=4)}; see docs/posterior.md.
    paper_constraint : tie each binary column's mean to its variance, as Heinonen and Virta do.
    """
    return model_of(
        Twin.of(fit.model_, Observations.of(fit.model_, X, sample_weight), priors, paper_constraint)
    )


def initial_point(
    fit: MTPCA, X: Any, sample_weight: Any = None, *, paper_constraint: bool = False
) -> dict[str, Array]:
    """The quick fit and its MAP scores, as values of the free variables of `build_model`'s model."""
    twin = Twin.of(
        fit.model_, Observations.of(fit.model_, X, sample_weight), paper_constraint=paper_constraint
    )
    free = twin.fitted_values()
    parameters = twin.layout.parameters(free)
    gain = np.exp(twin.geometry.power * (parameters.own[0] - twin.geometry.own))
    z = modes(parameters, twin.observations.rows.chunk)
    return as_point(
        twin.layout,
        free,
        _offsets_of(z, parameters.factors * gain[:, None], parameters.mean * gain, gain, twin.geometry),
    )


def as_point(layout: Layout, free: Array, offsets: Array) -> dict[str, Array]:
    return {**{f"free_{name}": free[group] for name, group in layout.groups.items()}, OFFSETS: offsets}


def model_of(twin: Twin) -> pm.Model:
    coordinates = {
        "variable": twin.model.schema.variable_names,
        "component": twin.model.component_names,
        "observation": twin.observations.labels,
    }
    with pm.Model(coords=coordinates) as model:
        mean, factors, own = _parameters(twin, model)
        latent = mean + _scores(twin, mean, factors, own) @ factors.T
        _observe(twin, latent, own)
    BUILT[model] = Built(twin.observations.digest, tuple(variable.name for variable in model.observed_RVs))
    return model


def _parameters(twin: Twin, model: pm.Model) -> tuple[Any, Any, Any]:
    layout, d = twin.layout, twin.layout.n_components
    free = pt.concatenate(
        [
            model.register_rv(change_dist_size(twin.priors[name], group.stop - group.start), f"free_{name}")
            for name, group in layout.groups.items()
        ]
    )
    row, column, source = layout.entries.T
    table = pt.as_tensor(layout.origin)[row, column].inc(layout.weights * free[source])
    mean, factors = table[:, 0], table[:, 1 : 1 + d]
    if layout.constraint.any():
        tied = np.flatnonzero(layout.constraint)
        variance = (factors[tied] ** 2).sum(1)
        mean = mean[tied].set(
            pm.Data(CONSTRAINT, layout.constraint[tied]) * pt.sqrt(variance * (1 + variance))
        )
    return (
        pm.Deterministic("latent_mean", mean, dims="variable"),
        pm.Deterministic("factors", factors, dims=("variable", "component")),
        pm.Deterministic("own_parameters", table[:, 1 + d :]),
    )


def _scores(twin: Twin, mean: Any, factors: Any, own: Any) -> Any:
    """Standard normal scores, sampled through offsets whose posterior is nearly round."""
    geometry = twin.geometry
    gain = pt.exp(geometry.power * (own[:, 0] - geometry.own))
    moving = factors * gain[:, None], mean * gain, gain
    fixed = [
        pytensor.shared(getattr(geometry, name), name=name) for name in ("curvature", "response", "labels")
    ]

    def logp(offsets: Any, *inputs: Any) -> Any:
        z, log_jacobian, _, _ = Precondition()(offsets, *inputs[:3], *fixed, return_list=True)
        return pm.logp(pm.Normal.dist(), z).sum() + log_jacobian

    offsets = pm.CustomDist(
        OFFSETS,
        *moving,
        np.zeros(twin.offsets_shape),
        logp=logp,
        random=_offset_sampler(geometry),
        support_point=lambda offsets, size, *inputs: inputs[-1],
        signature="(p,d),(p),(p),(d,n)->(d,n)",
    )
    z = Precondition()(offsets, *moving, *fixed, return_list=True)[0]
    return pm.Deterministic(
        "scores", pt.specify_shape(z, twin.offsets_shape).T, dims=("observation", "component")
    )


def _offset_sampler(geometry: Geometry) -> Callable[..., Array]:
    def draw(
        factors: Array, mean: Array, gain: Array, zeros: Array, rng: np.random.Generator, size: Any
    ) -> Array:
        return _offsets_of(rng.standard_normal(zeros.shape), factors, mean, gain, geometry)

    return draw


def _offsets_of(z: Array, factors: Array, mean: Array, gain: Array, geometry: Geometry) -> Array:
    """The inverse of the change of variables: ε = R'z − R⁻¹b."""
    inputs = np.zeros(z.shape), factors, mean, gain, geometry.curvature, geometry.response, geometry.labels
    _, _, inverse_root, centred = Precondition.function(*inputs)
    return np.linalg.solve(inverse_root.T, z.T[..., None])[..., 0].T - centred


def _observe(twin: Twin, latent: Any, own: Any) -> None:
    rows, groups = twin.observations.rows, twin.model.schema.groups
    for block, columns, cells in zip(rows.blocks, groups, rows.chunk.cells, strict=True):
        family, seen = block.family, ~np.isnan(cells.with_gaps())
        distribution = LIKELIHOODS[family.name].distribution
        if family.joint:
            row = np.flatnonzero(seen[0])
            name = f"{family.name}_{twin.model.schema.used.index(columns[0])}"
            distribution(name, latent[row][:, block.variables], None, cells.values.argmax(0)[row])
        else:
            k, row = np.nonzero(seen)
            variable = block.variables[k]
            name = f"{family.name}_{block.n_levels}" if family.ordered else family.name
            distribution(name, latent[row, variable], own[variable, : block.n_own], cells.values[k, row])

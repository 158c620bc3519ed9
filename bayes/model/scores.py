"""z ~ N(0, I), written in the variables that the sampler moves: offsets, whose posterior is nearly round."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayes.model.geometry import Geometry
from bayes.model.layout import Layout
from bayes.model.observations import Observations
from bayes.model.operations import Precondition
from bayes.model.twin import Twin
from mtpca import MTPCA
from mtpca.interface import Array, modes

OFFSETS = "score_offsets"


def initial_point(
    fit: MTPCA, X: Any, sample_weight: Any = None, *, paper_constraint: bool = False
) -> dict[str, Array]:
    """The quick fit and its MAP scores, as values of the free variables of `build_model`'s model."""
    twin = Twin.of(
        fit.model_, Observations.of(fit.model_, X, sample_weight), paper_constraint=paper_constraint
    )
    free = twin.fitted_values()
    parameters = twin.layout.parameters(free)
    gain = np.exp(twin.geometry.power * (parameters.aux[0] - twin.geometry.aux))
    z = modes(parameters, twin.observations.rows.chunk)
    return as_point(
        twin.layout,
        free,
        _offsets_of(z, parameters.factors * gain[:, None], parameters.mean * gain, gain, twin.geometry),
    )


def as_point(layout: Layout, free: Array, offsets: Array) -> dict[str, Array]:
    return {**{f"free_{name}": free[group] for name, group in layout.groups.items()}, OFFSETS: offsets}


def standard_normal_scores(twin: Twin, mean: Any, factors: Any, aux: Any) -> Any:
    geometry = twin.geometry
    gain = pt.exp(geometry.power * (aux[:, 0] - geometry.aux))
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

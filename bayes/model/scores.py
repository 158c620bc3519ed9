"""z ~ N(0, I), written in the variables that the sampler moves: offsets, whose posterior is nearly round."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayes.model.geometry import Geometry
from bayes.model.observations import Observations
from bayes.model.operations import Precondition
from bayes.model.twin import Twin
from mtpca import MTPCA
from mtpca.fitting.parameter_map import ParameterMap
from mtpca.model.inference.modes import modes
from mtpca.support.numerics.arrays import Array

OFFSETS = "score_offsets"


def initial_point(
    fit: MTPCA, X: Any, sample_weight: Any = None, *, paper_constraint: bool = False
) -> dict[str, Array]:
    """The fit and its scores as starting values of `build_model`'s model, for PyMC's own samplers.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        The table that was fitted.
    sample_weight : array or column name, optional
        The weights that the fit was given. Each row is repeated that often. Survey weights are refused.
    paper_constraint : bool
        As given to `build_model`.

    Returns
    -------
    dict
        An array for each free variable, by name. Pass it as `initvals` to `pymc.sample`.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> fit = mtpca.MTPCA(1).fit(table)
    >>> bayes.initial_point(fit, table)["free_loadings"].shape
    (4,)
    """
    twin = Twin.of(
        fit.model_, Observations.of(fit.model_, X, sample_weight), paper_constraint=paper_constraint
    )
    free = twin.free_values()
    parameters, geometry = twin.mapping.parameters(free), twin.geometry
    z = modes(parameters, twin.observations.rows.chunk)
    m = parameters.table[:, : len(twin.known)] @ twin.known
    offsets = _offsets_of(z, *geometry.unstretched(parameters.factors, m, parameters.aux[0]), geometry)
    return as_point(twin.mapping, free, offsets)


def as_point(mapping: ParameterMap, free: Array, offsets: Array) -> dict[str, Array]:
    return {**{f"free_{name}": free[group] for name, group in mapping.groups.items()}, OFFSETS: offsets}


def standard_normal_scores(twin: Twin, baseline: Any, factors: Any, aux: Any) -> Any:
    geometry = twin.geometry
    moving = geometry.unstretched(factors, baseline.T, aux[:, 0])
    fixed = [
        pytensor.shared(getattr(geometry, name), name=name) for name in ("curvature", "response", "labels")
    ]

    def logp(offsets: Any, *inputs: Any) -> Any:
        z, log_jacobian, *_ = Precondition()(offsets, *inputs[:3], *fixed, return_list=True)
        return pm.logp(pm.Normal.dist(), z).sum() + log_jacobian

    offsets = pm.CustomDist(
        OFFSETS,
        *moving,
        np.zeros(twin.offsets_shape),
        logp=logp,
        random=_offset_sampler(geometry),
        support_point=lambda offsets, size, *inputs: inputs[-1],
        signature="(p,d),(p,n),(p),(d,n)->(d,n)",
    )
    z = pt.specify_shape(Precondition()(offsets, *moving, *fixed, return_list=True)[0], twin.offsets_shape).T
    pm.Deterministic("scores", z[:, : twin.mapping.n_components], dims=("observation", "component"))
    return z


def _offset_sampler(geometry: Geometry) -> Callable[..., Array]:
    def draw(
        factors: Array, m: Array, weight: Array, zeros: Array, rng: np.random.Generator, size: Any
    ) -> Array:
        return _offsets_of(rng.standard_normal(zeros.shape), factors, m, weight, geometry)

    return draw


def _offsets_of(z: Array, factors: Array, m: Array, weight: Array, geometry: Geometry) -> Array:
    """The inverse of the change of variables: ε = R'z − R⁻¹b."""
    inputs = np.zeros(z.shape), factors, m, weight, geometry.curvature, geometry.response, geometry.labels
    _, _, packed, centred, _ = Precondition.function(*map(np.ascontiguousarray, inputs))
    inverse_root = np.zeros((len(z), *z.shape))
    inverse_root[np.tril_indices(len(z))] = packed
    return np.linalg.solve(inverse_root.T, z.T[..., None])[..., 0].T - centred

"""The priors: one scalar PyMC distribution for each kind of free parameter, on a scale without units."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform

from bayes.model.likelihoods import LIKELIHOODS
from mtpca.interface import Array, Indices, InputError, unknown

Priors = Mapping[str, Any]


@cache
def _defaults() -> dict[str, Any]:
    aux = {prior.name: prior for entry in LIKELIHOODS.values() for prior in entry.priors}
    return {
        "mean": pm.Normal.dist(0.0, 5.0),
        "loadings": pm.Normal.dist(0.0, 1.0),
        **{name: pm.Normal.dist(float(prior.mean), float(prior.deviation)) for name, prior in aux.items()},
    }


def with_defaults(priors: Priors | None) -> dict[str, Any]:
    for name, prior in (priors or {}).items():
        if name not in _defaults():
            raise unknown("prior", name, _defaults())
        scalar = (
            isinstance(prior, pt.TensorVariable)
            and prior.owner
            and prior.ndim == 0
            and prior.dtype == "float64"
        )
        if not scalar or _default_transform(prior.owner.op, prior) is not None:
            raise InputError(
                f"The prior for {name!r} must be one distribution on the whole real line, "
                "such as pm.Normal.dist(0, 1) or pm.StudentT.dist(nu=4)."
            )
    return {**_defaults(), **(priors or {})}


@cache
def compiled(*priors: Any) -> Callable[[Array, Indices], tuple[Array, Array]]:
    """The log prior of free values, each marked with its prior's place in `priors`, and its gradient.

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

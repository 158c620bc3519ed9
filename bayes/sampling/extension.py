"""A PyMC model that began as `build_model`'s, as a target for the sampler."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import join_nonshared_inputs, rewrite_pregrad

from bayes.kernels.density import Problem
from bayes.model.additions import Additions
from bayes.model.generative import BUILT
from bayes.model.scores import OFFSETS, as_point
from bayes.model.twin import Twin
from bayes.sampling.target import Evaluation, Target, kernel_density, problem_of
from mtpca.support.numerics.arrays import Array


def model_target(twin: Twin, model: pm.Model) -> tuple[Target, Callable[[np.random.Generator], Array]]:
    """The target, and starting values for the variables that were added.

    Compiling is slow, so PyTensor gets only the priors and what was added, and the kernel does the rest.
    A copy of the model, such as `pm.do` makes, may differ anywhere. It is compiled whole.
    """
    ours = as_point(twin.mapping, twin.free_values(), np.zeros(twin.offsets_shape))
    additions, built = Additions(twin, model), BUILT.get(model)
    others, added = additions.free, additions.reported

    initial, values = make_initial_point_fn(model=model, jitter_rvs=set(others)), model.rvs_to_values
    other_names, first = [values[variable].name for variable in others], initial(0)
    point = {name: first[name] for name in (*list(ours)[:-1], *other_names, OFFSETS)}
    inputs = {value.name: value for value in model.value_vars}
    n_free, n_parameters = (
        twin.mapping.n_free,
        sum(value.size for value in point.values()) - ours[OFFSETS].size,
    )

    problem = problem_of(twin, twin.geometry, with_priors=False) if built else None
    covered = {OFFSETS, *built.observed} if built else ()
    terms = [term for term in (*model.basic_RVs, *model.potentials) if term.name not in covered]
    (logp,), flat = join_nonshared_inputs(point, [model.logp(terms)], [inputs[name] for name in point])
    logp = rewrite_pregrad(logp)
    rest = _stateless(flat, [logp, pytensor.grad(logp, flat)])
    outputs = model.replace_rvs_by_values([model["scores"].T, *added])
    outputs, flat = join_nonshared_inputs(point, outputs, [inputs[name] for name in point])
    expanded = _stateless(flat, outputs)
    in_kernel = np.r_[:n_free, n_parameters : n_parameters + ours[OFFSETS].size]

    def density(problem: Problem | None, at: Array) -> Evaluation:
        value, gradient = rest(at)
        if problem is None:
            return float(value), gradient.copy(), np.array(expanded(at)[0])
        kernel_value, kernel_gradient, z = kernel_density(problem, at[in_kernel])
        gradient = gradient.copy()
        gradient[in_kernel] += kernel_gradient
        return float(value) + kernel_value, gradient, z

    def start_of_others(rng: np.random.Generator) -> Array:
        jittered = initial(int(rng.integers(2**31))) if others else {}
        return np.concatenate([[], *(np.ravel(jittered[name]) for name in other_names)])

    example = np.r_[twin.free_values(), start_of_others(np.random.default_rng(0)), ours[OFFSETS].ravel()]
    density(problem, example)
    likes = {
        v.name: additions.labelled(v.name, np.asarray(x))
        for v, x in zip(added, expanded(example)[1:], strict=True)
    }
    target = Target(additions.twin, n_parameters, problem, density, likes, lambda at: expanded(at)[1:])
    return target, start_of_others


def _stateless(flat: Any, outputs: list[Any]) -> Callable[[Array], Sequence[Array]]:
    """The numba function inside PyTensor's own, whose storage chains in threads could not share."""
    function = pm.compile([flat], outputs, mode="NUMBA")
    shared = [cell.value for cell in function.input_storage[1:]]
    return lambda point: function.vm.jit_fn(point, *shared)

"""The scores' change of variables as one PyTensor operation, so that the graph does not grow with d."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayes.kernels import SOURCE_DIGEST, preconditioner
from mtpca.model.kernels.compiling import kernel, source_digest
from mtpca.model.kernels.elementary import sum_of_logs
from mtpca.support.numerics.arrays import Array, Indices

DIGEST = source_digest(Path(__file__))[:16] + SOURCE_DIGEST[:16]


@partial(kernel, digest=DIGEST)
def _forward(
    offsets: Array, factors: Array, m: Array, weight: Array, h: Array, t: Array, labels: Indices
) -> Any:
    # Copies are contiguous and writeable, so one compiled version serves whatever PyTensor passes.
    moving = offsets.copy(), factors.copy(), m.copy(), weight.copy(), np.ones(len(weight))
    inputs = (*moving, h.copy(), t.copy(), labels.copy())
    z, inverse, centred, residual = preconditioner.forward(*inputs)
    log_jacobian = 0.0
    for a in range(len(z)):
        log_jacobian += sum_of_logs(inverse[preconditioner.at(a, a)])
    return z, np.asarray(log_jacobian), inverse, centred, residual


@partial(kernel, digest=DIGEST)
def _backward(
    z_slope: Array,
    jacobian_slope: Array,
    inverse: Array,
    centred: Array,
    residual: Array,
    offsets: Array,
    factors: Array,
    m: Array,
    weight: Array,
    h: Array,
    t: Array,
    labels: Indices,
) -> Any:
    # Starred arguments get another type from a compiled caller, whose stored code Python's calls never match.
    kept = inverse.copy(), centred.copy(), residual.copy()
    given = offsets.copy(), factors.copy(), weight.copy(), h.copy(), t.copy(), labels.copy()
    slopes = np.zeros(factors.shape), np.zeros(m.shape), np.zeros(len(weight)), np.zeros(len(weight))
    offset_slope = preconditioner.backward(z_slope.copy(), jacobian_slope.item(), kept, given, slopes)
    return offset_slope, slopes[0], slopes[1], slopes[2]


class _KernelOp(Op):
    __props__ = ()
    function: Callable[..., tuple[Array, ...]]
    output_ranks: tuple[int, ...]

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in self.output_ranks]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[list[Any]]) -> None:
        for storage, value in zip(output_storage, type(self).function(*inputs), strict=True):
            storage[0] = value


class _Backward(_KernelOp):
    function, output_ranks = staticmethod(_backward), (2, 2, 2, 1)


class Precondition(_KernelOp):
    """`kernels.preconditioner.forward`, without stretches, and with the log Jacobian as its second output."""

    function, output_ranks = staticmethod(_forward), (2, 0, 2, 2, 2)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        slopes = [
            pt.zeros_like(output) if isinstance(slope.type, DisconnectedType) else slope
            for output, slope in zip(outputs[:2], cotangents[:2], strict=True)
        ]
        moving = _Backward()(*slopes, *outputs[2:], *inputs, return_list=True)
        return [*moving, *(grad_undefined(self, k, inputs[k]) for k in range(len(moving), len(inputs)))]

    L_op = pullback  # its name before PyTensor 3


@register_funcify_and_cache_key(_KernelOp)
def _as_numba(op: _KernelOp, **_: Any) -> tuple[Callable[..., Any], str]:
    """With a key, PyTensor can cache any graph that holds the operation. New source makes a new key."""
    return type(op).function, f"{DIGEST}{type(op).__name__}"

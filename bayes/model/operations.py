"""The scores' change of variables as one PyTensor operation, so that the graph does not grow with d."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayes.kernels import kernel, preconditioner
from mtpca.interface import Array, Indices


@kernel
def _forward(
    offsets: Array, factors: Array, mean: Array, gain: Array, h: Array, t: Array, labels: Indices
) -> tuple[Array, ...]:
    # Copies are contiguous and writeable, so one compiled version serves whatever PyTensor passes.
    inputs = offsets.copy(), factors.copy(), mean.copy(), gain.copy(), h.copy(), t.copy(), labels.copy()
    z, log_jacobian, inverse, centred = preconditioner.forward(*inputs)
    return z, np.asarray(log_jacobian), inverse, centred


@kernel
def _backward(z_slope: Array, jacobian_slope: Array, inverse: Array, centred: Array, *given: Any) -> Any:
    offsets, factors, mean, gain, h, t, labels = given
    inputs = offsets.copy(), factors.copy(), mean.copy(), gain.copy(), h.copy(), t.copy(), labels.copy()
    outputs = z_slope.copy(), jacobian_slope.item(), inverse.copy(), centred.copy()
    return preconditioner.backward(*(outputs + inputs))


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
    function, output_ranks = staticmethod(_backward), (2, 2, 1, 1)


class Precondition(_KernelOp):
    """The inputs and outputs of `kernels.preconditioner.forward`."""

    function, output_ranks = staticmethod(_forward), (2, 0, 3, 2)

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
    source = b"".join(Path(str(file)).read_bytes() for file in (__file__, preconditioner.__file__))
    return type(op).function, hashlib.sha256(type(op).__name__.encode() + source).hexdigest()

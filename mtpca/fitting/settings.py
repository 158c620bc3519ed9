"""The choices that turn sums into a solution, checked once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from mtpca.fitting.methods import CORRECTED, METHODS, Method
from mtpca.fitting.rotation import ROTATIONS
from mtpca.support.errors import InputError, unknown
from mtpca.support.remedies import Remedy, argument

WEIGHT_TYPES = ("frequency", "sampling")


@dataclass(frozen=True)
class Settings:
    """The arguments of `MTPCA` by the same names, once the dimension is known.

    A fitted model's `method` is the one that ran, and never "auto".
    """

    n_components: int = 2
    method: str = "auto"
    n_nonzero: int | Sequence[int] | None = None
    penalty: float | Sequence[float] | None = None
    rotation: str | None = None
    standardize: bool = True
    noise: str | float | None = None
    size_factor: bool = False
    weight_type: str = "frequency"

    def __post_init__(self) -> None:
        if self.method not in (*METHODS, CORRECTED.name):
            raise unknown("method", self.method, METHODS)
        if self.rotation is not None and self.rotation not in tuple(ROTATIONS):
            raise unknown("rotation", self.rotation, ROTATIONS)
        if self.rotation is not None and self.sparse:
            raise InputError("A rotation would fill in the zeros of a sparse fit. Ask for one or the other.")
        for name in ("standardize", "size_factor"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        if self.weight_type not in WEIGHT_TYPES:
            raise unknown("weight_type", self.weight_type, WEIGHT_TYPES)
        if self.size_factor and not self.estimator.stabilized:
            raise InputError(
                f"{Remedy('method', 'paper')} has no {argument('size_factor')}. "
                f"Use {Remedy('method', 'moments')} or 'likelihood'."
            )
        known = (
            isinstance(self.noise, Real)
            and not isinstance(self.noise, bool)
            and 0 < float(self.noise) < np.inf
        )
        if not known and not (self.noise is None or str(self.noise) in ("column", "shared")):
            raise InputError(
                f"{argument('noise')} must be 'column', 'shared' or a known variance above zero, "
                f"not {self.noise!r}."
            )
        if isinstance(self.noise, str) and self.noise not in self.estimator.noise_rules:
            raise InputError(
                f"The paper has one τ² for all columns. "
                f"Use {Remedy('noise', 'shared')}, or {Remedy('method', 'moments')}."
            )

    def running(self, method: str) -> Settings:
        """With this method in place of "auto"."""
        return replace(self, method=method) if self.method == "auto" else self

    @property
    def sparse(self) -> bool:
        return self.n_nonzero is not None or self.penalty is not None

    @property
    def sampling(self) -> bool:
        """Whether weights are a survey's, whose scale means nothing."""
        return self.weight_type == "sampling"

    @property
    def paper(self) -> bool:
        return not self.estimator.stabilized

    @property
    def estimator(self) -> Method:
        return METHODS.get(self.method, CORRECTED)

    @property
    def noise_rule(self) -> str | float:
        if self.noise is None:
            return self.estimator.noise_rules[0]
        return self.noise if isinstance(self.noise, str) else float(self.noise)

"""The choices that turn sums into a solution, checked once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set, Sized
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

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
    factors: Mapping[str, Sequence[Any]] | None = None  # in a fitted model, each factor's latent variables
    independent: Sequence[str] | str | None = None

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
        self._check_factors()

    def _check_factors(self) -> None:
        factors, given = self.factors, argument("factors")
        if factors is None:
            if self.apart:
                raise InputError(f"{argument('independent')} names stated factors. Give {given} too.")
            return
        if not isinstance(factors, Mapping) or not factors:
            raise InputError(f"{given} must be a dict such as {{'speed': ['a', 'b', 'c']}}, not {factors!r}.")
        for name, columns in factors.items():
            if isinstance(columns, str | Set | Mapping) or not isinstance(columns, Sized) or not len(columns):
                raise InputError(f"The factor {name!r} needs a list of its columns, not {columns!r}.")
        for name in self.apart:
            if name not in tuple(factors):
                raise unknown("factor", name, factors)
        clashes = {
            argument("rotation"): self.rotation is not None,
            argument("penalty" if self.n_nonzero is None else "n_nonzero"): self.sparse,
            str(Remedy("method", "paper")): self.paper,
            argument("noise"): self.noise not in (None, "column"),
        }
        if clashing := [name for name, clash in clashes.items() if clash]:
            raise InputError(
                f"{given} states which loadings are free, and gives each column its own noise. "
                f"Drop {' and '.join(clashing)}."
            )

    @property
    def apart(self) -> tuple[str, ...]:
        """`independent`, which may be one name."""
        given = () if self.independent is None else self.independent
        return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)

    def running(self, method: str) -> Settings:
        """With this method in place of "auto"."""
        return replace(self, method=method) if self.method == "auto" else self

    @property
    def component_names(self) -> list[str]:
        return list(self.factors or (f"PC{k + 1}" for k in range(self.n_components)))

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

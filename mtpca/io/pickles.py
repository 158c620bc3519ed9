"""An estimator's state as plain values, so that a pickle names no module but `mtpca.estimator`."""

from __future__ import annotations

import sys
from dataclasses import fields, is_dataclass
from types import ModuleType
from typing import Any

from mtpca.families import FAMILIES, Family
from mtpca.findings.finding import Finding
from mtpca.fitting.axes import Axes
from mtpca.fitting.known_sums import KnownSums, Scatter
from mtpca.fitting.observed_pairs import ObservedPairs
from mtpca.fitting.settings import Settings
from mtpca.fitting.solve import Solution
from mtpca.fitting.sums import Sums
from mtpca.latent.cells import Block
from mtpca.passes.running import Running
from mtpca.passes.summed import Summed
from mtpca.results.model import Model
from mtpca.results.placement import Place
from mtpca.table.declaration import Declaration
from mtpca.table.lineup import Lineup
from mtpca.table.profile import Limits, Profile, Rim, Shape
from mtpca.table.schema import Column, Labels, Schema
from mtpca.table.weights import WeightTotals

_FITTED = Model, Schema, Labels, Column, Settings, Solution, Block, Axes, ObservedPairs, Finding, Place
_SUMMED = (
    Running,
    Declaration,
    Profile,
    Limits,
    Rim,
    Shape,
    Lineup,
    Summed,
    Sums,
    KnownSums,
    Scatter,
    WeightTotals,
)
# Pickles hold these names, and those of the fields. A new field needs a default.
KINDS: dict[str, Any] = {kind.__name__: kind for kind in (*_FITTED, *_SUMMED)}
KIND = "mtpca kind"
# What the pickles of release 0.1 call the things that have since moved.
MOVED_CLASSES = {"mtpca.encoded": Block, "mtpca.model": Model, "mtpca.table.settling": Declaration}
RENAMED_FIELDS = {"own": "aux", "tamed": "stabilized"}

for _path, _kind in MOVED_CLASSES.items():
    setattr(sys.modules.setdefault(_path, ModuleType(_path)), _kind.__name__, _kind)


def flattened(value: Any) -> Any:
    if isinstance(value, Family):
        return {KIND: "Family", "name": value.name}
    if type(value) in KINDS.values():
        held = vars(value) if is_dataclass(value) else value._asdict()
        held = {RENAMED_FIELDS.get(name, name): item for name, item in held.items()}
        names = [field.name for field in fields(value)] if is_dataclass(value) else held
        return {KIND: type(value).__name__} | {name: flattened(held[name]) for name in names if name in held}
    return _within(value, flattened)


def rebuilt(value: Any) -> Any:
    if type(value) in KINDS.values():  # release 0.1 pickled the objects themselves
        value = flattened(value)
    value = _within(value, rebuilt)
    if type(value) is not dict or KIND not in value:
        return value
    kind = value.pop(KIND)
    return FAMILIES[value["name"]] if kind == "Family" else KINDS[kind](**value)


def _within(value: Any, convert: Any) -> Any:
    if type(value) is dict:
        return {key: convert(item) for key, item in value.items()}
    return type(value)(map(convert, value)) if type(value) in (list, tuple) else value

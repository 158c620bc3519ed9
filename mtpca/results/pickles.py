"""An estimator's state as plain values, so that a pickle names no module but `mtpca.estimator`."""

from __future__ import annotations

import sys
from dataclasses import fields, is_dataclass
from types import ModuleType
from typing import Any

from mtpca.data.choosing.declaration import Declaration
from mtpca.data.known_sums import KnownSums, Scatter
from mtpca.data.profiles.profile import Extremes, Limits, Profile, Shape
from mtpca.data.running import Running
from mtpca.data.sample import RowTally, Sample
from mtpca.data.summed import Summed
from mtpca.data.sums import Sums
from mtpca.data.table.schema import Column, ColumnIndex, Schema
from mtpca.data.table.weights import WeightTotals
from mtpca.fitting.axes import Axes
from mtpca.fitting.observed_pairs import ObservedPairs
from mtpca.fitting.settings import Settings
from mtpca.fitting.solve import Solution
from mtpca.model.cells import Block
from mtpca.model.families import FAMILIES, Family
from mtpca.results.findings.finding import Finding
from mtpca.results.model import Model
from mtpca.results.placement import Place
from mtpca.support.remedies import Remedy

_FITTED = Model, Schema, ColumnIndex, Column, Settings, Solution, Block, Axes, ObservedPairs, Finding, Place
_SUMMED = (
    Running,
    Declaration,
    Profile,
    Limits,
    Extremes,
    Shape,
    RowTally,
    Sample,
    Summed,
    Sums,
    KnownSums,
    Scatter,
    WeightTotals,
)
# Pickles hold these names, and those of the fields. A new field needs a default.
KINDS: dict[str, Any] = {kind.__name__: kind for kind in (*_FITTED, *_SUMMED, Remedy)}
KIND = "mtpca kind"
RENAMED_KINDS = {"Labels": "ColumnIndex", "Rim": "Extremes"}
RENAMED_FIELDS = {
    "correlation": "fitted_correlation",
    "rim": "extremes",
    "own": "aux",
    "tamed": "stabilized",
    "remedy": "advice",
}
DROPPED_FIELDS = {"lineups"}
# Release 0.1 pickled the objects themselves, under the names of these modules.
FIRST_MODULES = {
    "mtpca.encoded": ["Block"],
    "mtpca.model": ["Model"],
    "mtpca.fitting.sums": ["Sums"],
    "mtpca.passes.running": ["Running"],
    "mtpca.passes.summed": ["Summed"],
    "mtpca.table.profile": ["Profile", "Shape"],
    "mtpca.table.schema": ["Column", "Schema"],
    "mtpca.table.settling": ["Declaration"],
}

for _path, _names in FIRST_MODULES.items():
    vars(sys.modules.setdefault(_path, ModuleType(_path))).update({name: KINDS[name] for name in _names})
for _family in FAMILIES.values():
    sys.modules[f"mtpca.families.{_family.name}"] = sys.modules[type(_family).__module__]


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
    if type(value) is dict and KIND in value:
        value = {name: item for name, item in value.items() if name not in DROPPED_FIELDS}
    value = _within(value, rebuilt)
    if type(value) is not dict or KIND not in value:
        return value
    kind = value.pop(KIND)
    if kind == "Finding":
        value.setdefault("mends", None)
    value = {RENAMED_FIELDS.get(name, name): item for name, item in value.items()}
    if kind == "Family":
        return FAMILIES[value["name"]]
    return KINDS[RENAMED_KINDS.get(kind) or kind](**value)


def _within(value: Any, convert: Any) -> Any:
    if type(value) is dict:
        return {key: convert(item) for key, item in value.items()}
    return type(value)(map(convert, value)) if type(value) in (list, tuple) else value

"""PyMC and PyTensor, loaded when first used. They take seconds, and the usual sampling needs neither."""

from __future__ import annotations

from importlib import import_module
from typing import Any


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self._name), attribute)


pm, pt, pytensor = _Module("pymc"), _Module("pytensor.tensor"), _Module("pytensor")

"""The PyMC twin of an `mtpca` fit: sample its posterior, and check the quick fit against it.

Names load on first use, because PyMC takes seconds to import and `mtpca --help` passes through here.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayes import plots
    from bayes.checks import PredictiveChecks, predictive_checks
    from bayes.comparison import Comparison, compare
    from bayes.model import build_model, initial_point
    from bayes.posterior import save_posterior
    from bayes.sampling import sample
    from bayes.validation import Validation, validate

__all__ = [
    "Comparison",
    "PredictiveChecks",
    "Validation",
    "build_model",
    "compare",
    "initial_point",
    "plots",
    "predictive_checks",
    "sample",
    "save_posterior",
    "validate",
]

_HOMES = {
    "checks": ("PredictiveChecks", "predictive_checks"),
    "comparison": ("Comparison", "compare"),
    "model": ("build_model", "initial_point"),
    "posterior": ("save_posterior",),
    "sampling": ("sample",),
    "validation": ("Validation", "validate"),
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("bayes.plots")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"bayes.{module}"), name)
    raise AttributeError(f"module 'bayes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

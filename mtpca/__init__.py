"""PCA for tables that mix measurements, counts, amounts, ratings and labels."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from mtpca.errors import InputError, MTPCAWarning

__version__ = version("mtpca")
__all__ = [
    "MTPCA",
    "InputError",
    "MTPCAWarning",
    "bootstrap",
    "datasets",
    "load",
    "plots",
    "read_table",
    "select_components",
    "select_sparsity",
    "sparse_pca",
    "write_report",
]

# Each is imported when first used, so that a fit never waits for matplotlib or HDF5.
_SUBMODULES = ("datasets", "plots")
_HOMES = {
    "MTPCA": "estimator",
    "bootstrap": "resampling",
    "load": "storage",
    "read_table": "table.files",
    "select_components": "selection",
    "select_sparsity": "selection",
    "sparse_pca": "fitting.sparse",
    "write_report": "report",
}

if TYPE_CHECKING:
    from mtpca import datasets, plots
    from mtpca.estimator import MTPCA
    from mtpca.fitting.sparse import sparse_pca
    from mtpca.report import write_report
    from mtpca.resampling import bootstrap
    from mtpca.selection import select_components, select_sparsity
    from mtpca.storage import load
    from mtpca.table.files import read_table
else:

    def __getattr__(name: str) -> Any:
        if name in _SUBMODULES:
            return import_module(f"{__name__}.{name}")
        if name in _HOMES:
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

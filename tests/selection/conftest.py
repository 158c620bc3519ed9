import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def study():
    """The benchmark's designs, which draw their tables without the package."""
    return SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "selection.py")))

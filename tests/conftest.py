import gc
import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from joblib import cpu_count

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("repeatable")
os.environ.setdefault("MPLBACKEND", "Agg")
# An idle BLAS thread otherwise spins, on a core that another worker needs.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
# glibc otherwise hands each large temporary array back to the system. The workers inherit these.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
os.environ.setdefault("MALLOC_TOP_PAD_", str(2**28))
# Looking for garbage walks every library that is loaded, so do that seldom.
gc.set_threshold(100_000)
LEANING_ON_LIBRARIES = (
    "files/",
    "release/test_released_files",
    "interface/test_storage",
    "core/test_containers",
    "core/test_scikit_learn",
    "twin/test_arviz",
    "twin/test_density",
    "twin/test_samplers",
)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Each worker compiles and holds its own libraries, so more than four gain little."""
    return min(cpu_count(), 4)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.removeprefix("tests/").startswith(LEANING_ON_LIBRARIES):
            item.add_marker("libraries")
    # These take longest, and would otherwise run last, with one worker idle.
    items.sort(key=lambda item: not item.get_closest_marker("both_generations"))


@pytest.fixture
def rng():
    return np.random.default_rng(0)

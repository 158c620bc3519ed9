"""The twin's log density, its gradient and its trajectories, compiled once for all tables.

`bayes/model/generative.py` is the readable statement of the same density, and the tests hold the two equal.
Rows are the last axis and the innermost loop. The elementary functions are those of `mtpca/kernels/`.
"""

from __future__ import annotations

from functools import partial
from pathlib import Path

from mtpca.interface import kernels

SOURCE_DIGEST = kernels.source_digest(Path(__file__).parent)
kernel = partial(kernels.kernel, digest=SOURCE_DIGEST)

"""The twin's log density, its gradient and its trajectories, compiled once for all tables.

`bayes/model/generative.py` is the readable statement of the same density, and the tests hold the two equal.
Rows are the last axis and the innermost loop. The families' densities are those of `mtpca/model/kernels/`.
"""

from __future__ import annotations

from functools import partial
from pathlib import Path

from mtpca.model.kernels import compiling

SOURCE_DIGEST = compiling.source_digest(*Path(__file__).parent.glob("*.py"))
kernel = partial(compiling.kernel, digest=SOURCE_DIGEST)

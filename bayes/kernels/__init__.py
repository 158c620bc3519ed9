"""The twin's log density and gradient, compiled once for all tables and kept on disk.

`model.py` is the readable statement of the same density, and the tests hold the two equal.
Rows are the last axis and the innermost loop, so that the loops vectorise.
numba notices a change only in a function's own file: after editing one here, touch them all.
"""

from typing import Any

import numba

# No flag that assumes away NaN, which marks the gaps.
_OPTIONS: dict[str, Any] = {
    "cache": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}
kernel = numba.njit(nogil=True, **_OPTIONS)
# For one-line loops, whose call would cost as much as a hundred rows.
loop = numba.njit(forceinline=True, **_OPTIONS)

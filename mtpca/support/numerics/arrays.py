"""The array types of the package.

Rows of a table always run along the *last* axis, so that one variable's cells are contiguous:
cells are (variables, rows) and scores are (components, rows) until they reach the user.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

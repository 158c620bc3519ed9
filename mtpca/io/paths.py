"""Paths as users type them."""

from __future__ import annotations

import os
from pathlib import Path

AnyPath = str | os.PathLike[str]


def user_path(path: AnyPath) -> Path:
    """With ~ as the home folder. `Path.expanduser` would fail on a name such as ~old.csv."""
    return Path(os.path.expanduser(path))  # noqa: PTH111

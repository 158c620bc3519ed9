"""How well each row is represented."""

from __future__ import annotations

from typing import Any

import pandas as pd

from mtpca.estimator import MTPCA
from mtpca.results.frames import quality_frame
from mtpca.runtime.errors import InputError


def row_quality(fit: MTPCA, X: Any) -> pd.DataFrame:
    """Each row's squared cosine with each component, and in the column `cos2` with all of them together.

    That is the share of the row's squared distance from the centre that they show, over its observed cells
    on the standardised scale. Near zero, the row's place in a plot says little about it. The components'
    parts add up to the whole under rotation="principal". A row with no observed cell, or exactly at the
    centre, has no direction and gets NaN.
    """
    if not isinstance(fit, MTPCA):
        raise InputError(f"row_quality takes a fitted MTPCA and then a table, not a {type(fit).__name__}.")
    return quality_frame(fit.model_, X)

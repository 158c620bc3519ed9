"""How well each row is represented."""

from __future__ import annotations

from typing import Any

import pandas as pd

from mtpca.estimator import MTPCA, model_of
from mtpca.results.frames import quality_frame


def row_quality(fit: MTPCA, X: Any) -> pd.DataFrame:
    """How well the components show each row: its squared cosines.

    A squared cosine is a share of the row's squared distance from the centre, over its observed cells on
    the standardised scale. Near zero, the row's place in a plot says little about it.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        Any rows, with the fit's columns.

    Returns
    -------
    DataFrame (n, d + 1)
        One column per component, and `cos2` for all of them together. The parts add up to `cos2` under
        `rotation="principal"`. A row with no observed cell, or exactly at the centre, gets NaN.

    Examples
    --------
    >>> import mtpca
    >>> votes = mtpca.datasets.load_votes()
    >>> mtpca.row_quality(mtpca.MTPCA(2).fit(votes), votes).columns.tolist()
    ['PC1', 'PC2', 'cos2']
    """
    return quality_frame(model_of("row_quality", fit), X)

"""The correlations behind a fit: those of the table, and what the components leave of them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mtpca.data.prepare import prepare
from mtpca.estimator import MTPCA, model_of
from mtpca.fitting.associations import Associations
from mtpca.fitting.observed_pairs import MOST_KEPT_VARIABLES, ObservedPairs
from mtpca.fitting.residuals import Residuals
from mtpca.model.standardized import directions
from mtpca.results.misfit import ResidualCorrelations
from mtpca.support.errors import InputError, listing, warn


def latent_correlations(
    X: Any, families: Any = None, sample_weight: Any = None, *, missing: Any = None
) -> pd.DataFrame:
    """The p × p correlations of the normal values behind the columns, before any fit of low rank.

    They are Pearson's for Gaussian columns, tetrachoric for yes/no columns, and close to polychoric for
    ratings. Amounts enter by their logarithms, and counts by their log rates, without the noise of counting.
    Each level of a label is taken as a yes/no column, so two levels of one label are near −1.
    Positive always means that larger values go together. Each pair uses the rows that have both values,
    so the matrix need not be positive definite.

    Parameters
    ----------
    X : table
        Any table that `MTPCA.fit` takes.
    families : str, list or dict, optional
        As for `MTPCA`. A family that is not given is inferred.
    sample_weight : array or column name, optional
        One weight per row, as for `MTPCA.fit`.
    missing : list or dict, optional
        Codes for a missing value, as for `MTPCA`.

    Returns
    -------
    DataFrame
        One row and one column per latent variable. A pair that is never observed together is NaN.

    Examples
    --------
    >>> import mtpca
    >>> zoo = mtpca.datasets.load_zoo()
    >>> bool(mtpca.latent_correlations(zoo[["hair", "milk", "eggs"]]).loc["milk", "eggs"] < -0.9)
    True
    """
    summed = prepare(X, sample_weight, families=families, missing=missing).summed
    blocks, names, apart = summed.schema.blocks, summed.schema.variable_names, summed.sums.pair_count == 0
    if apart.any():
        pairs = (f"{names[j]} with {names[k]}" for j, k in np.argwhere(np.triu(apart, 1)))
        warn(f"Some columns are never observed together, so their correlations are NaN: {listing(pairs)}.")
    signed = Associations.of(blocks, summed.sums).correlation * np.outer(
        directions(blocks), directions(blocks)
    )
    return pd.DataFrame(np.where(apart, np.nan, signed), pd.Index(names, name="variable"), names)


def residual_correlations(fit: MTPCA, X: Any = None, sample_weight: Any = None) -> ResidualCorrelations:
    """What the components leave of the latent correlations: `.matrix`, its `.rms`, and the `.worst` pairs.

    They are on the scale of `standardized_loadings_`, given any covariates, exposure and row sizes.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table, optional
        The rows to take the correlations of, which may be new. The default is the table that was fitted.
    sample_weight : array, optional
        One weight per row of X.

    Returns
    -------
    ResidualCorrelations
        Each pair's correlation, less the one that the fit implies.

    Examples
    --------
    >>> import mtpca
    >>> fit = mtpca.MTPCA(2).fit(mtpca.datasets.load_votes())
    >>> bool(mtpca.residual_correlations(fit).rms < 0.15)
    True
    """
    model = model_of("residual_correlations", fit)
    if X is not None:
        sums = model.under_schema(X, sample_weight).sums
        associations = Residuals.of(model.schema.blocks, sums, model.settings).associations
        pairs = ObservedPairs.of(associations, model.solution.parameters)
    elif sample_weight is not None:
        raise InputError("sample_weight weighs the rows of X. Pass X too, or leave both out.")
    elif model.solution.pairs is not None:
        pairs = model.solution.pairs
    else:
        raise InputError(
            f"This fit keeps no correlations: it has over {MOST_KEPT_VARIABLES} variables, or mtpca 0.1 "
            "saved it. Pass its table as X."
        )
    if (found := ResidualCorrelations.of(model, pairs)) is None:
        raise InputError("No two columns are observed together, so there is no correlation to explain.")
    return found

import numpy as np
import pytest

from mtpca import MTPCA, datasets, sparse_pca
from mtpca.data.sums import sum_rows
from mtpca.fitting.paper import theorem_one

# The variables with a non-zero loading in the paper's Zoo table.
PRINTED = {"feathers", "airborne", "backbone", "breathes", "venomous", "fins", "domestic"}


@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
def test_the_printed_zoo_variables_follow_from_negative_bounds_and_not_from_the_text():
    traits = datasets.load_zoo().drop(columns=["animal", "legs", "type"])
    fit = MTPCA(3, method="paper", n_nonzero=5).fit(traits)
    assert set(traits.columns[fit.components_.any(0)]) == PRINTED | {"milk", "toothed", "tail"}

    rows = fit.model_.encode(traits)
    covariance = theorem_one(rows.blocks, sum_rows(rows, False))[1]
    bound = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    rootless = np.isclose(np.abs(covariance), bound) & ~np.eye(15, dtype=bool)
    assert (rootless.sum() / 2, (covariance[rootless] > 0).sum() / 2) == (76, 39)
    values, vectors = np.linalg.eigh(np.where(rootless, -bound, covariance))
    components = sparse_pca(vectors * values.clip(0) @ vectors.T, 3, n_nonzero=5, ridge=0).components
    assert set(traits.columns[components.any(0)]) == PRINTED
    assert np.abs(components[:, traits.columns.get_loc("venomous")]).max() > 0.95

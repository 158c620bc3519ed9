"""Linearised standard errors, against R's survey package, the bootstrap and simulation."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from adjusted import R_ERRORS, check_against_the_bootstrap, small_study, survey_table

import mtpca
from mtpca import MTPCA, InputError, MTPCAWarning

METHODS = ["moments", "likelihood"]


@pytest.fixture(scope="module")
def small():
    return small_study()


@pytest.mark.parametrize("method", METHODS)
def test_a_stratified_cluster_sample_has_the_errors_of_r_survey(method):
    table = survey_table()
    families = {"stratum": "ignore", "cluster": "ignore"}
    fit = MTPCA(1, families, method, covariates=["age", "site"], weight_type="sampling")
    found = mtpca.intervals(fit.fit(table, sample_weight="weight"), table, "weight", "stratum", "cluster")
    errors = [found.latent_mean_se[0], *found.coefficients_se[0]]
    np.testing.assert_allclose(errors, R_ERRORS, rtol=0.02)
    assert found.attrs["degrees_of_freedom"] == 36


def test_the_table_names_the_design_that_its_intervals_allow_for(small):
    table, settings = small
    fit, rows = MTPCA(method="moments", **settings).fit(table), np.arange(len(table))
    design = {"clusters": rows // 10, "strata": rows // 200}
    for found in (
        mtpca.intervals(fit, table, n_groups=5, **design),
        mtpca.bootstrap(fit, table, 3, n_jobs=1, **design),
    ):
        assert "They allow for 80 clusters in 4 strata." in " ".join(
            str(mtpca.loadings_table(fit, found)).split()
        )
    assert "allow for" not in str(mtpca.loadings_table(fit, mtpca.intervals(fit, table, n_groups=5)))


@pytest.mark.slow
def test_errors_match_the_bootstrap(small):
    check_against_the_bootstrap(small, method="moments", rotation="oblimin")


@pytest.mark.slow
def test_the_two_estimators_have_like_errors(small):
    table, settings = small
    first, second = (mtpca.intervals(MTPCA(method=m, **settings).fit(table), table) for m in METHODS)
    for name in ("loadings_se", "coefficients_se", "standardized_loadings_se"):
        assert 0.8 < (second[name] / first[name]).median() < 1.1


@pytest.mark.parametrize("method", METHODS)
def test_frequency_weights_count_as_rows_and_copies_in_a_cluster_do_not(small, method):
    table, settings = small[0][:300], small[1] | {"method": method}
    copies = pd.concat([table] * 4)
    once = mtpca.intervals(MTPCA(**settings).fit(table), table, n_groups=40).coefficients_se
    weighted = mtpca.intervals(MTPCA(**settings).fit(table, sample_weight=4), table, 4, n_groups=40)
    clustered = mtpca.intervals(MTPCA(**settings).fit(copies), copies, clusters=copies.index, n_groups=40)
    assert (weighted.coefficients_se / once).median() == pytest.approx(0.5, rel=0.12)
    assert (clustered.coefficients_se / once).median() == pytest.approx(1, rel=0.05)


def test_partitions_give_like_errors(small):
    table, settings = small
    fit = MTPCA(**settings).fit(table)
    parts = mtpca.intervals(
        fit, dd.from_pandas(table.sort_values("y0").reset_index(drop=True), 3), n_groups=40
    )
    ratio = parts.coefficients_se / mtpca.intervals(fit, table, n_groups=40).coefficients_se
    assert ratio.median() == pytest.approx(1, rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_sparse_fit_says_that_its_zeros_are_taken_as_known(small, method):
    table, settings = small
    fit = MTPCA(method=method, n_nonzero=5, **settings).fit(table)
    with pytest.warns(MTPCAWarning, match="zeros of a sparse fit"):
        found = mtpca.intervals(fit, table, n_groups=10)
    assert ((found.loadings_se > 0) == (found.loadings != 0)).all()


def test_unusable_designs_are_named(small):
    table, settings = small
    fit = MTPCA(**settings).fit(table)
    with pytest.raises(InputError, match="stratum 'True' has only one row"):
        mtpca.intervals(fit, table, strata=table.index == 3)
    with pytest.raises(InputError, match="clusters is missing in row 5"):
        mtpca.intervals(fit, table, clusters=table.age.mask(table.index == 5))
    with pytest.raises(InputError, match="only one cluster"):
        mtpca.bootstrap(fit, table, clusters=np.zeros(len(table)))
    with pytest.raises(InputError, match="Pass its own table"):
        mtpca.intervals(fit, table[:100])
    with pytest.warns(MTPCAWarning, match="3 clusters leave only 2 degrees"):
        mtpca.intervals(fit, table, clusters="site")


@pytest.mark.parametrize("method", METHODS)
def test_another_table_is_noticed(small, method):
    table, settings = small
    fit = MTPCA(method=method, **settings).fit(table)
    with pytest.warns(MTPCAWarning, match="does not reproduce the fit"):
        mtpca.intervals(fit, table.assign(y0=table.y0.to_numpy()[::-1]), n_groups=5)

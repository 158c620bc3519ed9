import dataclasses
import hashlib
import io
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.exceptions import NotFittedError

import mtpca
from mtpca import MTPCA, InputError
from mtpca.data.table.schema import Column, Schema
from mtpca.fitting.axes import Axes
from mtpca.fitting.settings import Settings
from mtpca.fitting.solve import Solution
from mtpca.model.families import FAMILIES
from mtpca.results import storage
from mtpca.results.model import Model

# Written once by version 1 of the format. Never write these again: add files for a later version beside them.
VERSION_1 = Path(__file__).parent / "version_1"


@pytest.fixture(scope="module")
def table():
    return mtpca.read_table(VERSION_1 / "table.csv")


@pytest.fixture(scope="module")
def zoo():
    return mtpca.datasets.load_zoo().drop(columns=["type", "legs"])


def reloaded(fit, folder):
    fit.save(folder / "model.nc")
    return mtpca.load(folder / "model.nc")


def test_a_version_1_file_still_gives_its_scores(table):
    fit = mtpca.load(VERSION_1 / "model.nc")
    expected = pd.read_csv(VERSION_1 / "expected.csv")
    assert len(set(fit.families_)) == 10
    # These are recomputed, so they are as exact as Newton's method and the integration, on any machine.
    np.testing.assert_allclose(fit.transform(table), expected[["PC1", "PC2"]], atol=1e-5)
    np.testing.assert_allclose(fit.score_samples(table), expected["log_likelihood"], atol=1e-2)


def test_a_version_1_file_still_imputes_and_simulates(table):
    fit = mtpca.load(VERSION_1 / "model.nc")
    filled = fit.impute(table)
    assert table.isna().any(axis=None)
    assert filled.notna().all(axis=None)
    pd.testing.assert_frame_equal(filled.where(table.notna()), table)
    assert set(fit.sample(200)["categorical"]) == {"blue", "green", "red"}


def test_the_format_holds_every_field_of_a_model():
    """If this fails, the format needs a new version. docs/format.md says how."""
    stored = {
        Column: storage._COLUMN,
        Settings: storage._SETTINGS,
        Schema: ("columns", "named", "container", "labels", "descriptions", "choices"),
        # The file holds the correlation as the components then stand, from which these two follow.
        Axes: ("components", "variances", "fitted_correlation", "fitted_components"),
        Solution: (
            "blocks",
            "mean",
            "scale",
            "aux",
            "axes",
            "covariance_root",
            "spectrum",
            "pairs",
            *storage._KNOWN,
            "exposed",
            "size_deviation",
            "moment_loadings",
            "added_variance",
        ),
        Model: (
            "schema",
            "settings",
            "solution",
            *storage._MODEL,
            "findings",
            "concerns",
            "mended",
            "supplementary",
        ),
    }
    for kind, names in stored.items():
        assert {field.name for field in dataclasses.fields(kind)} == set(names)
    assert set(MTPCA().get_params()) == set(storage._ARGUMENTS)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "likelihood", "standardize": False, "noise": 0.5},
        {"n_nonzero": (5, 3)},
        {"penalty": [0.01, 0.02]},
        {"rotation": "promax", "random_state": 3},
        {"n_components": 1},
    ],
    ids=str,
)
def test_a_loaded_model_is_identical(table, tmp_path, settings):
    fit = MTPCA(families={name: name for name in FAMILIES if name in table}, **settings).fit(table)
    loaded = reloaded(fit, tmp_path)
    assert loaded.get_params() == fit.get_params()
    assert loaded.model_.schema == fit.model_.schema
    assert loaded.summary() == fit.summary()
    xr.testing.assert_identical(loaded.to_xarray(table), fit.to_xarray(table))
    np.testing.assert_array_equal(loaded.score_samples(table), fit.score_samples(table))
    pd.testing.assert_frame_equal(loaded.impute(table), fit.impute(table), check_exact=True)
    pd.testing.assert_frame_equal(loaded.sample(20), fit.sample(20), check_exact=True)


@pytest.mark.filterwarnings("ignore::mtpca.MTPCAWarning")
def test_a_weighted_paper_fit_of_an_array_keeps_its_notes_and_matrix(zoo, tmp_path):
    array = zoo.iloc[:, 1:].to_numpy()
    fit = MTPCA(method="paper", families={0: "ignore"}).fit(array, sample_weight=1 + np.arange(101) % 3)
    loaded = reloaded(fit, tmp_path)
    assert loaded.model_.weighted
    assert loaded.model_.notes == fit.model_.notes != ()
    assert loaded.families == {0: "ignore"}
    np.testing.assert_array_equal(loaded.latent_covariance_, fit.latent_covariance_)
    np.testing.assert_array_equal(loaded.transform(array), fit.transform(array))


def test_levels_keep_their_types_and_names_any_character(zoo, tmp_path):
    levels = {"hair": (False, True), "milk": ("0", "1"), "eggs": (0.5, 2), "fins": ("a\0b", "é/\n")}
    odd = zoo.assign(**{name: zoo[name].map(dict(enumerate(pair))) for name, pair in levels.items()})
    loaded = reloaded(MTPCA().fit(odd.rename(columns={"tail": "a/b\0"})), tmp_path)
    found = {column.name: column.levels for column in loaded.model_.schema.columns}
    assert {name: repr(found[name]) for name in levels} == {name: repr(pair) for name, pair in levels.items()}
    assert "a/b\0" in loaded.variable_names_.tolist()


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState])
def test_a_generator_goes_on_where_it_was(zoo, tmp_path, make):
    fit = MTPCA(np.int64(2), n_nonzero=np.array([4, 3]), random_state=make(5)).fit(zoo)
    loaded = reloaded(fit, tmp_path)
    np.testing.assert_array_equal(loaded.n_nonzero, fit.n_nonzero, strict=True)
    pd.testing.assert_frame_equal(loaded.sample(9), fit.sample(9))


def test_xarray_reads_the_file():
    with xr.open_dataset(VERSION_1 / "model.nc", engine="h5netcdf") as dataset:
        fit = mtpca.load(VERSION_1 / "model.nc")
        assert dataset["loadings"].sel(variable="gaussian", component="PC2") == fit.components_[1, 0]


def test_damage_anywhere_is_refused(tmp_path):
    content, path = (VERSION_1 / "model.nc").read_bytes(), tmp_path / "model.nc"
    for place in [*range(0, len(content), 97), len(content) - 1]:
        for damaged in (
            content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :],
            content[:place],
        ):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match=r"damaged|not an mtpca model"):
                mtpca.load(path)


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs["format_version"] = (newer := storage.FORMAT_VERSION + 1)
    seal = b"\nmtpca model sha256 " + hashlib.sha256(buffer.getvalue()).hexdigest().encode()
    (tmp_path / "new.nc").write_bytes(buffer.getvalue() + seal)
    with pytest.raises(InputError, match=rf"format version {newer}.*Upgrade"):
        mtpca.load(tmp_path / "new.nc")


def test_other_files_are_named_for_what_they_are(tmp_path):
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for path, message in [
        (tmp_path / "other.nc", "is a netCDF file, but"),
        (VERSION_1 / "table.csv", "is not an mtpca model"),
        (tmp_path / "absent.nc", "No such file"),
    ]:
        with pytest.raises(InputError, match=message):
            mtpca.load(path)


def test_an_unfitted_model_writes_nothing(tmp_path):
    with pytest.raises(NotFittedError):
        MTPCA().save(tmp_path / "model.nc")
    assert not list(tmp_path.iterdir())


def test_a_model_of_format_version_2_gives_the_numbers_that_it_gave():
    """It has every family, covariates, an exposure, row sizes and a missing code."""
    folder = Path(__file__).parent / "version_2"
    fit, rows = mtpca.load(folder / "model.nc"), pd.read_csv(folder / "table.csv")
    found = np.c_[fit.transform(rows), fit.standard_errors(rows), fit.score_samples(rows)]
    np.testing.assert_allclose(found, pd.read_csv(folder / "expected.csv"), atol=1e-5)

import warnings

import pytest
import release_record

import mtpca


@pytest.fixture(scope="session")
def results():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mtpca.MTPCAWarning)
        return release_record.results()

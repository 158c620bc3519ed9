import pytest

import bayes
from mtpca import MTPCA, datasets


@pytest.fixture(scope="session")
def traits():
    return datasets.load_zoo().drop(columns=["legs", "type"])


@pytest.fixture(scope="session")
def zoo_check(traits):
    return bayes.validate(MTPCA(3).fit(traits), traits, random_seed=0)

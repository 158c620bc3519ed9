"""Today's pickles will outlive today's layout."""

import pickle
import pickletools

import pytest
from numpy.testing import assert_array_equal
from simulate import labelled_frame

from mtpca import MTPCA


@pytest.mark.parametrize("call", ["fit", "partial_fit"])
def test_a_pickle_names_no_inner_module(call):
    table = labelled_frame(200, gaps=0.05)
    fit = getattr(MTPCA(2, rotation="promax"), call)(table)
    scores, content = fit.transform(table), pickle.dumps(fit)
    texts = {text for _, text, _ in pickletools.genops(content) if isinstance(text, str)}
    assert {text for text in texts if text.startswith("mtpca.")} == {"mtpca.estimator"}
    assert_array_equal(pickle.loads(content).transform(table), scores)

import warnings

import pytest
import release_record

import mtpca


@pytest.fixture(scope="session")
def results():
    """What the public calls return on a release's files. Each release's are computed once."""
    computed = {}

    def of(release):
        if release.version not in computed:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", mtpca.MTPCAWarning)
                computed[release.version] = release_record.results(release)
        return computed[release.version]

    return of


@pytest.fixture(params=release_record.RELEASES, ids=lambda release: release.version)
def release(request):
    return request.param

"""A stratum with one cluster, by the rules of R's survey."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mtpca
from mtpca.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*degrees of freedom")


@pytest.fixture(scope="module")
def table():
    """Four strata of five clusters, and two of one, which lie apart."""
    rng, cluster = np.random.default_rng(0), np.arange(440) // 20
    z = rng.normal(size=22)[cluster] / 2 + (cluster == 20) * 2.5 + rng.normal(size=440)
    items = pd.DataFrame(z[:, None] + rng.normal(size=(440, 4))).add_prefix("item")
    return items.assign(cluster=cluster, stratum=np.where(cluster < 20, cluster // 5, cluster))


def fitted(table, method):
    return mtpca.MTPCA(1, {"cluster": "ignore", "stratum": "ignore"}, method).fit(table)


def error_of_a_mean(table, rule):
    totals = ((table.item0 - table.item0.mean()) / len(table)).groupby([table.stratum, table.cluster]).sum()
    usual = [5 * totals[h].var() for h in range(4)]
    lonely = {"adjust": (totals[[20, 21]] ** 2).sum(), "average": 2 * np.mean(usual), "certainty": 0}
    return np.sqrt(sum(usual) + lonely[rule])


@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_each_rule_gives_the_linearised_error(table, method):
    fit = fitted(table, method)
    for rule in ("adjust", "average", "certainty"):
        found = mtpca.intervals(fit, table, strata="stratum", clusters="cluster", lonely_strata=rule)
        assert found["latent_mean_se"][0] == pytest.approx(error_of_a_mean(table, rule), rel=0.01)


def test_the_bootstrap_agrees(table):
    fit, design = fitted(table, "moments"), {"strata": "stratum", "clusters": "cluster", "progress": False}
    found = mtpca.bootstrap(fit, table, 200, lonely_strata="adjust", n_jobs=1, **design)
    assert found["latent_mean_se"][0] == pytest.approx(error_of_a_mean(table, "adjust"), rel=0.12)
    with pytest.raises(mtpca.InputError, match="negative weights"):
        mtpca.bootstrap(fit, table, lonely_strata="average", **design)


def test_the_refusal_names_the_way_through(table, tmp_path):
    with pytest.raises(mtpca.InputError, match=r"'20', '21'.*lonely_strata='adjust'"):
        mtpca.intervals(fitted(table, "moments"), table, strata="stratum", clusters="cluster")
    table.to_csv(tmp_path / "table.csv", index=False)
    command = f"fit {tmp_path}/table.csv -d 1 --method moments --strata stratum --clusters cluster"
    assert "--lonely-strata adjust" in CliRunner().invoke(main, command).stderr
    assert CliRunner().invoke(main, f"{command} --lonely-strata adjust").exit_code == 0

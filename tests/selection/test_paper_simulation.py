import pytest


@pytest.mark.slow
def test_simulation_shows_the_papers_findings(paper_simulation):
    means = paper_simulation.study(50).groupby(["n", "q"]).mean()
    ours, rivals = means.filter(regex="paper|moments|likelihood"), means.filter(like="PCA")
    assert (ours.max(axis=1) < rivals.min(axis=1)).all()
    assert (rivals.max(axis=1) < means["random"]).all()
    assert (ours.loc[1500] < ours.loc[250]).all(axis=None)
    assert (means.loc[1500, "paper"] < 0.6 * means.loc[250, "paper"]).all()
    assert (rivals.loc[1500] > 0.8 * rivals.loc[250]).all(axis=None)
    assert (means["paper r=q+2"] - means["paper"]).abs().max() < 0.1

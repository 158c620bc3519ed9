"""The Zoo study of Heinonen and Virta (2026), by the paper's estimator and by the moments.

Three components of 15 yes/no traits, with five non-zero loadings each. Writes each fit's loadings and
a figure of its scree, loadings and scores, and prints what the posterior says of it.

The loadings printed in the paper are not what its text's estimator gives: see docs/benchmarks.md.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import bayes
from mtpca import MTPCA, datasets, plots

# The paper shows its second and third components.
SHOWN_COMPONENTS = {"paper": (2, 3), "moments": (1, 2)}
QUICK_SAMPLING = {"tune": 50, "draws": 50, "max_draws": 50, "chains": 2}


def draw(fit: MTPCA, traits: pd.DataFrame, kinds: pd.Series) -> Figure:
    figure = Figure(figsize=(11, 7), layout="constrained")
    axes = figure.subplot_mosaic(
        [["scree", "scores"], ["loadings", "scores"]], width_ratios=[1, 2], height_ratios=[2, 3]
    )
    plots.scree(fit, ax=axes["scree"]).set_ylabel("eigenvalue")
    plots.loadings(fit, ax=axes["loadings"])
    plots.scores(fit, traits, kinds, SHOWN_COMPONENTS[fit.method], labels=True, ax=axes["scores"])
    figure.suptitle(f'Zoo by method="{fit.method}": three components, five non-zero loadings each')
    return figure


def agreement(check: bayes.Validation) -> dict[str, object]:
    """The verdict, with the figures of the component that agrees least."""
    return {
        "verdict": check.verdict,
        "congruence": check.components["congruence"].min(),
        "score correlation": check.scores["correlation"].min(),
        "wrong zeros": check.loadings["wrongly_zero"].sum(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("paper_zoo"), help="folder to write to")
    parser.add_argument(
        "--quick", action="store_true", help="too few draws for a verdict, to see that it runs"
    )
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)

    zoo = datasets.load_zoo().set_index("animal")
    traits = zoo.drop(columns=["legs", "type"])
    # The posterior does not depend on the fit that starts it, so one serves all four.
    sampling = QUICK_SAMPLING if arguments.quick else {}
    posterior, verdicts = bayes.sample(MTPCA(3).fit(traits), traits, random_seed=0, **sampling), {}
    for method in SHOWN_COMPONENTS:
        fit = MTPCA(n_components=3, method=method, n_nonzero=5).fit(traits)
        fit.to_xarray().loadings.to_pandas().round(3).to_csv(arguments.out / f"loadings_{method}.csv")
        draw(fit, traits, zoo["type"]).savefig(arguments.out / f"paper_zoo_{method}.png", dpi=90)
        check = bayes.validate(fit, traits, posterior)
        print(fit.summary(), "", *check.conclusion, "", sep="\n")
        verdicts[method, "sparse"] = agreement(check)
        # The dense fit tells the estimator's share of a disagreement from sparsity's.
        dense = MTPCA(n_components=3, method=method).fit(traits)
        verdicts[method, "dense"] = agreement(bayes.validate(dense, traits, posterior))
    print(pd.DataFrame.from_dict(verdicts, orient="index").round(2))
    print("\nThe table printed in the paper is not what its text's estimator gives. See docs/benchmarks.md.")


if __name__ == "__main__":
    main()

"""The Zoo study of Heinonen and Virta (2026), by the paper's estimator and by the default one.

Three components of 15 yes/no traits, with five non-zero loadings each. Writes each fit's loadings and
a figure of its scree, loadings and scores, and prints what the posterior says of it.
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("paper_zoo"), help="folder to write to")
    parser.add_argument(
        "--quick", action="store_true", help="too few draws for a verdict, to see that it runs"
    )
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)

    zoo = datasets.load_zoo().set_index("animal")
    traits, posterior = zoo.drop(columns=["legs", "type"]), None
    for method in SHOWN_COMPONENTS:
        fit = MTPCA(n_components=3, method=method, n_nonzero=5).fit(traits)
        print(fit.summary(), end="\n\n")
        fit.to_xarray().loadings.to_pandas().round(3).to_csv(arguments.out / f"loadings_{method}.csv")
        draw(fit, traits, zoo["type"]).savefig(arguments.out / f"paper_zoo_{method}.png", dpi=90)
        check = bayes.validate(
            fit, traits, idata=posterior, draws=50 if arguments.quick else 1000, random_seed=0
        )
        print(check, end="\n\n")


if __name__ == "__main__":
    main()

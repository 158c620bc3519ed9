"""Which desert rodents occur together, once trapping effort and the experiment's design are allowed for?

Each row counts the animals caught on one plot in one period. Plots were trapped for different numbers of
months, were fenced in different ways, and were each visited six times.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import bayes
import mtpca

FEWEST_CAUGHT = 200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("rodents"), help="folder to write to")
    parser.add_argument("--quick", action="store_true", help="few draws, to see that it runs")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)

    table = mtpca.datasets.load_rodents().set_index("sample")
    plots, counts = table.pop("plot_id"), table.loc[:, "Ammo_harri":]
    # A species that some kind of plot never caught has no finite coefficient there.
    common = counts.loc[:, counts.sum() >= FEWEST_CAUGHT]
    table = table[["months", "plot_type", "period"]].join(common)
    families = dict.fromkeys(common, "negative_binomial")

    plain = mtpca.MTPCA(2, families, "likelihood").fit(common)
    fit = mtpca.MTPCA(2, families, "likelihood", covariates=["plot_type", "period"], exposure="months").fit(
        table
    )
    for name, model, rows in (("Unadjusted", plain, common), ("Adjusted", fit, table)):
        scores = common.assign(score=model.transform(rows)[:, 0])["score"]
        between = scores.groupby(table["plot_type"]).transform("mean").var() / scores.var()
        print(f"{name}: the kind of plot explains {between:.0%} of the variance of PC1.")

    # The six rows of a plot are not independent.
    found = mtpca.intervals(fit, table, clusters=plots)
    print(fit.summary(found), end="\n\n")
    mtpca.write_report(fit, table, arguments.out / "report.html", intervals=found)

    print(bayes.validate(fit, table, **({"draws": 25} if arguments.quick else {})))


if __name__ == "__main__":
    main()

"""What do ten clinical signs in a liver trial have in common, and can the fit be trusted?

Fits them with nothing declared, checks the fit against its posterior, and writes a figure and a report.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import bayes
import mtpca


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("quickstart"), help="folder to write to")
    parser.add_argument("--quick", action="store_true", help="few draws, to see that it runs")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)

    signs = ["albumin", "bili", "copper", "ast", "protime", "ascites", "hepato", "spiders", "edema", "stage"]
    patients = mtpca.datasets.load_pbc().set_index("id")[signs]
    fit = mtpca.MTPCA(n_components=2).fit(patients)
    print(fit.summary(), end="\n\n")

    check = bayes.validate(fit, patients, draws=50 if arguments.quick else 1000)
    print(check)
    check.write_report(arguments.out / "report.html")

    figure = Figure(figsize=(11, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    mtpca.plots.biplot(fit, patients, color="stage", ax=left)
    mtpca.plots.heatmap(fit, ax=right)
    figure.savefig(arguments.out / "quickstart.png", dpi=100)


if __name__ == "__main__":
    main()

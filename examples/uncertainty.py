"""How sure are we of the liver trial's components, and of each patient's place on them?

Explores the posterior with ArviZ and xarray, and sets the bootstrap's intervals beside the posterior's.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import arviz as az
from matplotlib.figure import Figure

import bayes
import mtpca

DRAWS = ("chain", "draw")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("uncertainty"), help="folder to write to")
    parser.add_argument("--quick", action="store_true", help="few draws, to see that it runs")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    draws, resamples = (25, 20) if arguments.quick else (1000, 500)

    patients = mtpca.datasets.load_pbc().set_index("id")
    fit = mtpca.MTPCA(n_components=2).fit(patients)
    idata = bayes.sample(fit, patients, draws=draws, log_likelihood=True)
    bayes.save_posterior(idata, arguments.out / "posterior.nc")
    print(az.summary(idata, var_names=["explained_variance"]), az.loo(idata), sep="\n\n", end="\n\n")

    # Any function of the draws has a posterior too.
    severity = idata.posterior["scores"].sel(component="PC1")
    in_top_tenth = (severity > severity.quantile(0.9, "observation")).mean(DRAWS).to_series()
    print(
        f"In the top tenth of PC1, {(in_top_tenth > 0.9).sum()} patients are certain (probability over 0.9) "
        f"and {in_top_tenth.between(0.1, 0.9).sum()} more are in doubt (0.1 to 0.9)."
    )

    check = bayes.validate(fit, patients, idata, bootstrap=resamples)
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    for component, ax in enumerate(figure.subplots(1, 2), start=1):
        bayes.plots.loadings(check, component, ax)
    figure.savefig(arguments.out / "pbc_intervals.png", dpi=100)


if __name__ == "__main__":
    main()

"""How sure are we of the liver trial's components, and of each patient's place on them?

Explores the posterior with ArviZ and xarray, and sets the bootstrap's intervals beside the posterior's.
Then it fills the table's missing values several times, and pools a regression over those tables.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import bayes
import mtpca

DRAWS = ("chain", "draw")


def pooled_slope(tables: list[pd.DataFrame]) -> tuple[float, float]:
    """Of log cholesterol on log bilirubin, with its standard error by Rubin's rules."""
    lines = [stats.linregress(np.log(table["bili"]), np.log(table["chol"])) for table in tables]
    slopes, within = [line.slope for line in lines], np.mean([line.stderr**2 for line in lines])
    between = np.var(slopes, ddof=1) if len(tables) > 1 else 0.0
    return float(np.mean(slopes)), float(np.sqrt(within + (1 + 1 / len(tables)) * between))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("uncertainty"), help="folder to write to")
    parser.add_argument("--quick", action="store_true", help="few draws, to see that it runs")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    draws, resamples = (25, 20) if arguments.quick else (1000, 500)

    patients = mtpca.datasets.load_pbc().set_index("id")
    fit = mtpca.MTPCA(n_components=2).fit(patients)
    idata = bayes.sample(fit, patients, draws=draws, log_likelihood=True, log_prior=True)
    bayes.save_posterior(idata, arguments.out / "posterior.nc")
    named = bayes.for_arviz(idata)
    print(az.summary(named, var_names=["explained_variance_ratio"]), az.loo(named), sep="\n\n", end="\n\n")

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

    print(f"\nCholesterol is missing for {patients['chol'].isna().mean():.0%}. Its slope on bilirubin:")
    completed = {
        "one imputation": [fit.impute(patients)],
        "20, pooled": bayes.imputations(fit, patients, idata),
    }
    for name, tables in completed.items():
        print("  {}: {:.3f} ± {:.3f}".format(name, *pooled_slope(tables)))


if __name__ == "__main__":
    main()

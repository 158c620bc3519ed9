"""Do a patient's signs and laboratory values at entry predict survival?

A regression on MAP scores treats them as known, though a quarter of these patients have most values
missing. Here a Weibull survival model joins the PyMC model itself, so the scores' uncertainty carries over.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm

import bayes
import mtpca


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("extend_model"), help="folder to write to")
    parser.add_argument("--quick", action="store_true", help="few draws, to see that it runs")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)

    patients = mtpca.datasets.load_pbc().set_index("id")
    years, died = patients["time"].to_numpy() / 365.25, (patients["status"] == 2).to_numpy()
    at_entry = patients.drop(columns=["time", "status", "trt"])
    fit = mtpca.MTPCA(n_components=2).fit(at_entry)

    with bayes.build_model(fit, at_entry) as model:
        # The model's scores are standard normal, so an effect is of one standard deviation.
        effect = pm.Normal("log_hazard_ratio", 0, 1, dims="component")
        log_rate = pm.Normal("log_rate", -3, 2) + model["scores"] @ effect
        shape = pm.LogNormal("weibull_shape", 0, 0.5)
        log_hazard = log_rate + pm.math.log(shape) + (shape - 1) * np.log(years)
        pm.Potential("survival", died * log_hazard - pm.math.exp(log_rate) * years**shape)

    idata = bayes.sample(fit, at_entry, model, draws=25 if arguments.quick else 1000)
    bayes.save_posterior(idata, arguments.out / "posterior.nc")
    print(az.summary(bayes.for_arviz(idata), var_names=["log_hazard_ratio", "weibull_shape"]), end="\n\n")
    ratios = np.exp(idata.posterior["log_hazard_ratio"]).quantile([0.025, 0.5, 0.975], ("chain", "draw"))
    print("Hazard ratio for one standard deviation of each component:")
    print(ratios.to_pandas().T.round(2))


if __name__ == "__main__":
    main()

"""Check a quick fit against its posterior, and say what to do next."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import mtpca
from bayes import compat
from bayes.agreement import Agreement, agreement
from bayes.alignment import align
from bayes.checks import PredictiveChecks, check_posterior
from bayes.diagnostics import Diagnostics, diagnose
from bayes.observations import MAX_ROWS, Observations
from bayes.posterior import Posterior
from bayes.priors import Priors
from bayes.sampling import sample_twin
from bayes.twin import Twin
from mtpca import MTPCA, results
from mtpca.arrays import Array
from mtpca.errors import InputError, check_count, listing, noting
from mtpca.model import Model
from mtpca.randomness import Seed, generator

LEVEL, ENDS = 0.95, (0.025, 0.975)
# A zeroed loading is clearly not zero if this much of its posterior lies beyond the correlation below.
CLEAR_SHARE, CLEAR_CORRELATION = 0.975, 0.1
SHOWN_LOADINGS = 80
FAR_LOADING = 0.1  # outside its interval
MEASURES = {
    "congruence": "loadings: congruence",
    "needed": "loadings: congruence needed",
    "size": "loadings: ratio of sizes",
    "correlation": "scores: correlation",
    "gap": "scores: gap, in posterior deviations",
    "mode_against_mean": "scores: gap of mode against mean",
    "from_parameters": "scores: gap from the parameters",
}


@dataclass(frozen=True, repr=False)
class Validation:
    """A fit beside its posterior. It prints as a table.

    Attributes
    ----------
    verdict : "agrees", "differs", or "inconclusive" when the chains cannot be trusted.
    loadings : by variable and component: estimate, posterior_mean, the 95% interval lower to upper, and the
        component's congruence. `wrongly_zero` marks a sparse fit's zeros that the posterior rejects.
    variances : by component: the fit's estimate, the posterior's median, and its interval.
    components : each component's congruence, the congruence `needed`, its relative `size`, and `agrees`.
    scores : by component: the `correlation` of MAP scores with posterior means, and their `gap` in posterior
        standard deviations, with its two sources `mode_against_mean` and `from_parameters`.
    rows : each row's `map`, `posterior_mean` and `posterior_covariance`.
    """

    verdict: str
    loadings: pd.DataFrame
    variances: pd.DataFrame
    components: pd.DataFrame
    scores: pd.DataFrame
    rows: xr.Dataset
    diagnostics: Diagnostics
    checks: PredictiveChecks
    idata: compat.InferenceData
    fit: MTPCA
    X: Any
    notes: tuple[str, ...]

    @property
    def conclusion(self) -> list[str]:
        """The verdict in words, and what to do next."""
        model, components = self.fit.model_, self.components
        if self.verdict == "inconclusive":
            return [
                f"Verdict: inconclusive. The chains cannot be trusted: {self.diagnostics}.",
                self.diagnostics.cause,
            ]
        if self.verdict == "agrees":
            lines = [
                "Verdict: agrees. The quick fit finds the same components and scores as the full posterior."
            ]
            if len(vague := components.index[components["needed"] < 0.8]):
                lines.append(
                    f"The posterior itself is vague about {', '.join(vague)}. Fewer components may do."
                )
            if len(far := self._far_loadings()):
                named = listing(f"{name} on {component}" for name, component in far)
                lines.append(f"Some single loadings lie far from their intervals all the same: {named}.")
            misses = " The predictive checks name what the model itself misses." * bool(self.checks.findings)
            lines.append(f"Use the quick fit, and take intervals from the posterior.{misses}")
        else:
            failing = ", ".join(components.index[~components["agrees"]])
            lines = [
                f"Verdict: differs. On {failing} the quick fit is not where the posterior is.",
                _remedy(model),
            ]
        if len(wrong := self.loadings.index[self.loadings["wrongly_zero"]]):
            named = listing(f"{name} on {component}" for name, component in wrong)
            lines.append(f"The posterior finds {len(wrong)} zeroed loading(s) clearly non-zero: {named}.")
        return lines

    def _far_loadings(self) -> pd.Index:
        table = self.loadings[~self.loadings["wrongly_zero"]]
        outside = np.maximum(table["lower"] - table["estimate"], table["estimate"] - table["upper"])
        return table.index[outside > FAR_LOADING]

    def component_table(self) -> pd.DataFrame:
        """One column a component."""
        table = (
            self.components.join(self.scores)[list(MEASURES)].map("{:.3f}".format).rename(columns=MEASURES)
        )
        table["agrees"] = self.components["agrees"].map({True: "yes", False: "no"})
        return table.T.rename_axis(index="fit against posterior", columns=None)

    def loading_table(self) -> pd.DataFrame:
        """One row a variable, with two columns for each component."""
        columns = {}
        for component, rows in self.loadings.groupby(level="component", sort=False):
            rows = rows.droplevel("component")
            columns[str(component)] = rows["estimate"].map(lambda value: f"{value:z.2f}" if value else ".")
            columns[f"{component} posterior"] = rows.apply(
                "{0.posterior_mean:z5.2f} [{0.lower:z5.2f}, {0.upper:z5.2f}]".format, axis=1
            )
            if "bootstrap_lower" in rows:
                columns[f"{component} bootstrap"] = rows.apply(
                    "[{0.bootstrap_lower:z5.2f}, {0.bootstrap_upper:z5.2f}]".format, axis=1
                )
        return pd.DataFrame(columns)

    def summary(self) -> results.Summary:
        loadings = self.loading_table()
        shown = f", for the first {SHOWN_LOADINGS} variables" * (len(loadings) > SHOWN_LOADINGS)
        reversed_sign = " A positive loading of an exponential column means smaller values." * bool(
            (self.fit.model_.solution.direction < 0).any()
        )
        return results.Summary.of_parts(
            *self.conclusion,
            "",
            f"Fit: {results.headline(self.fit.model_)}.",
            f"Chains: {self.diagnostics}.",
            *self.notes,
            self.component_table(),
            f"Loadings, with the posterior's mean and {LEVEL:.0%} interval{shown}.{reversed_sign}",
            loadings.head(SHOWN_LOADINGS),
            "Predictive checks:",
            *(f"- {line}" for line in self.checks.findings or ["Nothing stands out."]),
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain values that JSON can hold."""
        frames = {name: getattr(self, name) for name in ("components", "scores", "loadings", "variances")}
        diagnostics = asdict(self.diagnostics) | (
            {} if np.isfinite(self.diagnostics.rhat) else {"rhat": None}
        )
        return {
            "verdict": self.verdict,
            "conclusion": self.conclusion,
            "diagnostics": diagnostics,
            **{
                name: json.loads(frame.reset_index().to_json(orient="records"))
                for name, frame in frames.items()
            },
            "predictive_checks": self.checks.findings,
            "notes": list(self.notes),
        }

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from bayes.report import write_report

        write_report(self, path)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self.summary().html


def _remedy(model: Model) -> str:
    if model.settings.method == "paper":
        return "Refit with method 'moments', which is free of the paper's constraint and tames large values."
    if model.settings.sparse:
        return "Allow more non-zero loadings, or validate the dense fit to see whether sparsity is the cause."
    if model.settings.method == "moments":
        return "Refit with method 'likelihood' or with fewer components, or report the posterior instead."
    return (
        "Try another number of components and look at the predictive checks, or report the posterior instead."
    )


def validate(
    fit: MTPCA,
    X: Any,
    idata: compat.InferenceData | None = None,
    *,
    sample_weight: Any = None,
    bootstrap: int | xr.Dataset = 0,
    max_rows: int = MAX_ROWS,
    random_seed: Seed = None,
    priors: Priors | None = None,
    paper_constraint: bool = False,
    **sampling: Any,
) -> Validation:
    """Compare a fit's loadings and scores with the posterior of the same model.

    Parameters
    ----------
    idata : from `sample`, for this table and these families. Without it, the posterior is sampled now.
    bootstrap : the result of `mtpca.bootstrap`, or a number of resamples, to show beside the posterior.
    max_rows : a longer table is checked on a random subset of this many rows.
    priors, paper_constraint, **sampling : `draws`, `chains`, `init`, `tune` and `max_draws`, as in `sample`.
    """
    model, rng = fit.model_, generator(random_seed)
    if idata is not None and (priors or paper_constraint or sampling):
        raise InputError("idata is already sampled. Give priors and the sampler's settings to bayes.sample.")
    if not isinstance(bootstrap, xr.Dataset) and bootstrap:
        bootstrap = mtpca.bootstrap(
            fit, X, bootstrap, sample_weight=sample_weight, random_state=rng.spawn(1)[0]
        )
    with noting() as notes:
        if idata is None:
            posterior, diagnostics = sample_subset(
                model, X, sample_weight, max_rows, rng, priors, paper_constraint, **sampling
            )
        else:
            posterior = Posterior.of(idata, model, X, sample_weight)
            posterior.observations.warn_of_subset()
            diagnostics = diagnose(posterior)
    found = agreement(posterior, model, posterior.observations.rows)
    aligned = align(model, posterior.factors.reshape(-1, *posterior.factors.shape[2:]))
    loadings = _loadings(model, aligned.loadings, found)
    variances = pd.DataFrame(
        np.quantile(aligned.variances, [*ENDS, 0.5], axis=0).T,
        found.components.index,
        ["lower", "upper", "median"],
    )
    if isinstance(bootstrap, xr.Dataset):
        for end in ("lower", "upper"):
            loadings[f"bootstrap_{end}"] = (
                bootstrap[f"loadings_{end}"].transpose("variable", "component").to_series()
            )
    checks = check_posterior(posterior, rng)
    return Validation(
        verdict(found, diagnostics),
        loadings,
        variances.assign(estimate=fit.explained_variance_),
        found.components,
        found.scores,
        found.rows,
        diagnostics,
        checks,
        posterior.idata,
        fit,
        X,
        tuple(notes),
    )


def verdict(found: Agreement, diagnostics: Diagnostics) -> str:
    return "inconclusive" if not diagnostics.usable else "differs" if found.failing else "agrees"


def sample_subset(
    model: Model,
    X: Any,
    sample_weight: Any,
    max_rows: int,
    rng: np.random.Generator,
    priors: Priors | None = None,
    paper_constraint: bool = False,
    **sampling: Any,
) -> tuple[Posterior, Diagnostics]:
    """The subset depends on the table alone, so that several fits are checked on the same rows."""
    check_count("max_rows", max_rows)
    observations = Observations.of(model, X, sample_weight, max_rows)
    observations.warn_of_subset()
    return sample_twin(Twin.of(model, observations, priors, paper_constraint), rng, **sampling)


def _with_the_fits_baselines(model: Model, draws: Array) -> Array:
    """A softmax cannot see a shift of all its levels. Shift so that those the fit zeroes average zero."""
    draws, zero = draws.copy(), model.solution.axes.components.T == 0
    for block in model.schema.blocks:
        if block.family.joint:
            at = block.variables
            draws[:, at] -= (draws[:, at] * zero[at]).sum(1, keepdims=True) / np.maximum(zero[at].sum(0), 1)
    return draws


def _loadings(model: Model, draws: Array, found: Agreement) -> pd.DataFrame:
    draws, correlations = (_with_the_fits_baselines(model, each) for each in (draws, found.correlations))
    draws /= np.linalg.norm(draws, axis=1, keepdims=True)
    lower, upper = np.quantile(draws, ENDS, axis=0)
    estimate = model.solution.axes.components.T
    beyond = np.maximum(*((sign * correlations > CLEAR_CORRELATION).mean(0) for sign in (1, -1)))
    columns = {
        "estimate": estimate,
        "posterior_mean": draws.mean(0),
        "lower": lower,
        "upper": upper,
        "congruence": np.broadcast_to(found.components["congruence"].to_numpy(), estimate.shape),
        "wrongly_zero": (estimate == 0) & model.settings.sparse & (beyond > CLEAR_SHARE),
    }
    index = pd.MultiIndex.from_product(
        [model.schema.variable_names, model.component_names], names=["variable", "component"]
    )
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)

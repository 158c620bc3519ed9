"""A verdict with all its evidence, as tables and as words."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes.evidence.checks import PredictiveChecks
from bayes.posterior import compat
from bayes.posterior.diagnostics import Diagnostics
from mtpca import MTPCA
from mtpca.interface import Model, Summary, headline, listing

LEVEL = 0.95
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
class Evidence:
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
        """One column per component."""
        table = (
            self.components.join(self.scores)[list(MEASURES)].map("{:.3f}".format).rename(columns=MEASURES)
        )
        table["agrees"] = self.components["agrees"].map({True: "yes", False: "no"})
        return table.T.rename_axis(index="fit against posterior", columns=None)

    def loading_table(self) -> pd.DataFrame:
        """One row per variable, with two columns for each component."""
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

    def summary(self) -> Summary:
        loadings = self.loading_table()
        shown = f", for the first {SHOWN_LOADINGS} variables" * (len(loadings) > SHOWN_LOADINGS)
        reversed_sign = " A positive loading of an exponential column means smaller values." * bool(
            (self.fit.model_.solution.direction < 0).any()
        )
        return Summary.of_parts(
            *self.conclusion,
            "",
            f"Fit: {headline(self.fit.model_)}.",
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

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self.summary().html


def _remedy(model: Model) -> str:
    if model.settings.sparse:
        return "Allow more non-zero loadings, or validate the dense fit to see whether sparsity is the cause."
    if successor := model.settings.estimator.successor:
        return f"Refit with method {successor!r} or with fewer components, or report the posterior instead."
    return "Try another number of components and look at the predictive checks, or report the posterior."

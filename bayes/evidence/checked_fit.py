"""A verdict with all its evidence, as tables and as words."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes.evidence import wording
from bayes.evidence.checks import PredictiveChecks
from bayes.evidence.intervals import posterior_intervals
from bayes.evidence.judgement import Judgement
from bayes.evidence.loadings import ENDS, loadings_frame
from bayes.model.fits import DENSE, model_at
from bayes.posterior import compat
from bayes.posterior.alignment import align
from bayes.posterior.diagnostics import Diagnostics
from bayes.posterior.draws import Posterior
from mtpca import MTPCA
from mtpca.analysis.uncertainty.estimates import checked_model
from mtpca.model.figures import Figures
from mtpca.results.model import Model
from mtpca.results.paper_table import paper_table
from mtpca.results.summary import Printable, Summary, finding_lines, headline
from mtpca.support.errors import listing, noting, warn

LEVEL = 0.95
SHOWN_LOADINGS = 80
LATENT_LOADINGS = "Loadings of length one on the latent scale, with the posterior's mean and 95% interval"
MEASURES = {
    "congruence": "loadings: congruence",
    "needed": "loadings: congruence needed",
    "size": "loadings: ratio of sizes",
    "correlation": "scores: correlation",
    "gap": "scores: gap, in posterior deviations",
    "mode_against_mean": "scores: gap of mode against mean",
    "from_parameters": "scores: gap from the parameters",
}


@dataclass(frozen=True, repr=False, kw_only=True)
class CheckedFit(Printable):
    """A fit beside its posterior. `Validation` describes the attributes."""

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
    judgement: Judgement
    sample_weight: Any

    @classmethod
    def of(
        cls, posterior: Posterior, judgement: Judgement, bootstrap: xr.Dataset | None, **given: Any
    ) -> Self:
        """`given` holds the fields that the posterior and its judgement do not determine."""
        model, found = judgement.frame.model, judgement.agreement
        turn, names = align(model, posterior.draws.factors).turn, found.components.index
        aligned = Figures.turned(posterior.draws, turn, model.solution.scale)
        ends = np.quantile(aligned.explained_variance, [*ENDS, 0.5], axis=0).T
        variances = pd.DataFrame(ends, names, ["lower", "upper", "median"])
        doubted = judgement.figures["component"][judgement.statuses().isin(["differs", "undetermined"])]
        return cls(
            verdict=judgement.verdict(),
            loadings=loadings_frame(model, aligned.loadings, found, bootstrap),
            variances=variances.assign(estimate=model.solution.axes.variances),
            components=found.components.assign(agrees=~names.isin([*doubted, *judgement.undetermined()])),
            scores=found.scores,
            rows=found.rows,
            diagnostics=judgement.diagnostics,
            idata=posterior.idata,
            judgement=judgement,
            **given,
        )

    @property
    def _model(self) -> Model:
        """As it was judged. The user may have edited `fit` since."""
        return self.judgement.frame.model

    @property
    def figures(self) -> pd.DataFrame:
        table = self.judgement.figures.drop(columns="outside")
        return table.assign(status=self.judgement.statuses())

    @property
    def differences(self) -> pd.DataFrame:
        figures = self.figures
        worst = wording.worst_first(self.judgement, figures["status"] != "agrees")
        table = figures.loc[worst.index].assign(finding=[wording.sentence(row) for row in worst.itertuples()])
        return table.reset_index(drop=True)

    @property
    def settled(self) -> bool:
        return self.judgement.settled

    @property
    def conclusion(self) -> list[str]:
        """The verdict in words, and what to do next."""
        constants = compat.group(self.idata, "constant_data")
        lines = wording.conclusion(
            self.judgement, constants.sizes["observation"] < constants.attrs["rows_available"]
        )
        if len(wrong := self.loadings.index[self.loadings["wrongly_zero"]]):
            named = listing(f"{name} on {component}" for name, component in wrong)
            lines.append(f"The posterior finds {len(wrong)} zeroed loading(s) clearly non-zero: {named}.")
        if self.verdict == "agrees" and self.checks.findings:
            lines.append("The predictive checks name what the model itself misses.")
        if self.verdict == "agrees" and (findings := self._model.findings):
            lines.append(
                "A fault in the table misleads the posterior as much as the fit. Read what may mislead: "
                f"{listing(dict.fromkeys(finding.kind for finding in findings))}."
            )
        return lines

    def to_fit(self) -> MTPCA:
        """An ordinary fit at the posterior's centre, which scores, imputes, plots and saves.

        It has the quick fit's columns and rotation. It is dense, because no draw has an exact zero.

        Returns
        -------
        MTPCA
            A new fit. The quick fit is unchanged.

        Examples
        --------
        >>> import bayes, mtpca
        >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
        >>> centre = bayes.validate(mtpca.MTPCA(1).fit(table), table).to_fit()
        >>> centre.transform(table).shape
        (150, 1)
        """
        self._warn_of_doubts("centre")
        return MTPCA.from_model(self._centre(), **self.fit.get_params() | DENSE)

    def intervals(self, level: float = LEVEL, *, centre: bool = False) -> xr.Dataset:
        """Posterior intervals for the table of a paper, in the dataset that `mtpca.intervals` gives.

        Each draw is rotated anew, as each resample of a bootstrap is. So the intervals include the
        uncertainty of the axes, and of the correlations between them. They take the rows as independent.

        Parameters
        ----------
        level : float, default=0.95
            The share of the posterior in each interval.
        centre : bool, default=False
            Give the intervals for `to_fit()`, and not for the fit that was validated.

        Returns
        -------
        xarray.Dataset
            For `mtpca.loadings_table`, `mtpca.write_report`, `mtpca.plots.coefficients` and `fit.summary`.

        Examples
        --------
        >>> import bayes, mtpca
        >>> votes = mtpca.datasets.load_votes()
        >>> fit = mtpca.MTPCA(1).fit(votes)
        >>> check = bayes.validate(fit, votes)
        >>> list(mtpca.loadings_table(fit, check.intervals()).to_frame().columns[:3])
        ['PC1', 'PC1_lower', 'PC1_upper']
        """
        checked_model("intervals", self.fit, level)
        self._warn_of_doubts("intervals")
        if self.verdict == "differs" and not centre:
            warn("This fit differs from its posterior, so an estimate may lie outside its interval.")
        frame = self.judgement.frame
        return posterior_intervals(frame, self._centre() if centre else frame.model, float(level))

    @cached_property
    def shown_intervals(self) -> xr.Dataset | None:
        """Those of the summary and the report, without warnings. None if the chains cannot be trusted."""
        with noting(silent=True):
            return self.intervals() if self.diagnostics.usable else None

    def _warn_of_doubts(self, result: str) -> None:
        if not self.diagnostics.usable:
            warn(f"The chains cannot be trusted, and so neither can their {result}: {self.diagnostics}.")
        if vague := ", ".join(self.judgement.undetermined()):
            warn(f"The data do not determine {vague}, so do not interpret that part of the {result}.")

    def _centre(self) -> Model:
        frame, wrong = self.judgement.frame, self.figures.query("figure == 'scale' and status == 'differs'")
        scale = pd.Series(frame.model.solution.scale, frame.model.schema.variable_names, copy=True)
        scale[wrong["variable"]] = wrong["posterior"].to_numpy()
        return model_at(frame.model, frame.centre[0], scale.to_numpy(copy=True), self.X, self.sample_weight)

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

    def _beside_the_bootstrap(self) -> list[str | pd.DataFrame]:
        if "bootstrap_lower" not in self.loadings:
            return []
        table = self.loading_table()
        shown = f", for the first {SHOWN_LOADINGS} variables" * (len(table) > SHOWN_LOADINGS)
        reversed_sign = " A positive loading of an exponential column means smaller values." * bool(
            (self.fit.model_.solution.direction < 0).any()
        )
        return [f"{LATENT_LOADINGS}{shown}.{reversed_sign}", table.head(SHOWN_LOADINGS)]

    def summary(self) -> Summary:
        return Summary.of_parts(
            *self.conclusion,
            "",
            f"Fit: {headline(self.fit.model_)}.",
            f"Chains: {self.diagnostics}.",
            *self.notes,
            self.component_table(),
            paper_table(self._model, self.shown_intervals, most=SHOWN_LOADINGS),
            *self._beside_the_bootstrap(),
            "Predictive checks:",
            *(f"- {line}" for line in self.checks.findings or ["Nothing stands out."]),
            *finding_lines(self._model.findings),
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain values that JSON can hold."""
        frames = {
            name: getattr(self, name)
            for name in ("components", "scores", "loadings", "variances", "differences")
        }
        frames["rests_on_prior"] = self.figures.query("rests_on_prior").reset_index(drop=True)
        diagnostics = asdict(self.diagnostics) | (
            {} if np.isfinite(self.diagnostics.rhat) else {"rhat": None}
        )
        return {
            "verdict": self.verdict,
            "conclusion": self.conclusion,
            "settled": self.settled,
            "undetermined": self.judgement.undetermined(),
            "diagnostics": diagnostics,
            **{
                name: json.loads(
                    frame.reset_index(drop=frame.index.names == [None]).to_json(orient="records")
                )
                for name, frame in frames.items()
            },
            "predictive_checks": self.checks.findings,
            "notes": list(self.notes),
        }

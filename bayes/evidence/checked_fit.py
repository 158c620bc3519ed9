"""A verdict with all its evidence, as tables and as words."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes.evidence import wording
from bayes.evidence.checks import NO_MISS, PredictiveChecks
from bayes.evidence.intervals import posterior_intervals
from bayes.evidence.judgement import Judgement
from bayes.evidence.loadings import ENDS, loadings_frame
from bayes.evidence.overview import overview
from bayes.model.fits import DENSE, model_at
from bayes.posterior import compat
from bayes.posterior.alignment import align
from bayes.posterior.diagnostics import Diagnostics
from bayes.posterior.draws import Posterior
from mtpca import MTPCA
from mtpca.analysis.uncertainty.design import Design
from mtpca.analysis.uncertainty.estimates import checked_model
from mtpca.estimator import with_supplementary
from mtpca.model.figures import Figures
from mtpca.results.findings.finding import Finding, to_frame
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
    doubts: tuple[Finding, ...]  # `concerns`, with their remedies as data
    design: Design | None  # for which the draws were corrected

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
    def concerns(self) -> pd.DataFrame:
        return to_frame(self.doubts)

    @property
    def quotable(self) -> bool:
        return self.verdict == "agrees" and not self.doubts

    @property
    def _subset(self) -> int | None:
        """How many of the fit's rows the posterior rests on, if not on all."""
        constants = compat.group(self.idata, "constant_data")
        if self.design is not None:
            used = len(self.design.unit)
        elif constants.sizes["observation"] < constants.attrs["rows_available"] or not self._model.weighted:
            used = len(np.unique(constants["position"]))
        else:
            return None
        return used if used < self._model.n_rows else None

    @property
    def _reading(self) -> wording.Answer:
        read = wording.reading(self.judgement, self.doubts, self._subset is not None)
        if len(wrong := self.loadings.index[self.loadings["wrongly_zero"]]):
            named = listing((f"{name} on {component}" for name, component in wrong), 4)
            read.remarks.append(
                f"The posterior finds {len(wrong)} zeroed loading(s) clearly non-zero: {named}."
            )
        return read

    @property
    def conclusion(self) -> list[str]:
        """The verdict in words, and what to do next."""
        read, kinds = self._reading, dict.fromkeys(concern.kind for concern in self.doubts)
        return [
            f"Verdict: {self.verdict}. {read.reason}",
            *read.advice,
            *(f"- {sentence}" for sentence in read.sentences()),
            *read.remarks,
            *wording.prior_remarks(self.judgement),
            *[f"Read the concerns: {listing(kinds, len(kinds))}."] * bool(kinds),
        ]

    def _allowed_for(self) -> str:
        """What of the design the posterior allows for, or nothing."""
        if (design := self.design) is None:
            return ""
        parts = [
            *["the sampling weights"] * (self._model.settings.sampling and self._model.weighted),
            *[f"{len(design.stratum):,} clusters"] * (len(design.stratum) < len(design.unit)),
            *[f"{len(design.sizes):,} strata"] * (len(design.sizes) > 1),
        ]
        return " and ".join(parts) or "the rows' own variation"

    def validation_sentences(self) -> list[str]:
        """What `mtpca.methods_paragraph` adds to the fit's paragraph."""
        rows = f", on a random subset of {self._subset:,} rows" if self._subset else ""
        design = f"Its spread was corrected by the sandwich estimator for {self._allowed_for()}."
        kinds = ", ".join(dict.fromkeys(concern.kind.replace("_", " ") for concern in self.doubts))
        raised = f"these concerns: {kinds}" if kinds else "no concern"
        return [
            f"We compared these estimates with the model's posterior{rows}, sampled by Hamiltonian Monte "
            f"Carlo ({self.diagnostics}).",
            *[design] * (self.design is not None),
            f"By mtpca's tolerances, the verdict was “{self.verdict}”.",
            f"Its checks of the model and the data raised {raised}.",
        ]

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
        uncertainty of the axes, and of the correlations between them. They allow for the design that
        `validate` was given.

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
        centre = model_at(frame.model, frame.centre[0], scale.to_numpy(copy=True))
        return with_supplementary(replace(centre, posterior_rows=self._subset), self.X, self.sample_weight)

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

    def summary(self, details: bool = False) -> Summary:
        """The verdict and the concerns on one screen, with what to do.

        Parameters
        ----------
        details : bool, default=False
            Add every concern, the chains' diagnostics, the loadings with their intervals and the
            predictive checks.

        Returns
        -------
        str
            Print it.

        Examples
        --------
        >>> import bayes, mtpca
        >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
        >>> print(bayes.validate(mtpca.MTPCA(1).fit(table), table).summary(details=True))
        Verdict: agrees. ...
        """
        about = [f"Fit: {headline(self._model)}."]
        about += [f"It was checked on a random subset of {self._subset:,} rows."] if self._subset else []
        about += [f"The intervals allow for {self._allowed_for()}."] if self.design else []
        points = overview(self.judgement, self.doubts, self._reading, about)
        texts = ["- " * (not point.heading) + point.text for point in points]
        if not details:
            screen = Summary("\n".join(line for point in points for line in point.lines()))
            screen.html = Summary.of_parts(*texts).html
            return screen
        return Summary.of_parts(
            *texts[:-1],
            "",
            f"Chains: {self.diagnostics}.",
            *self.notes,
            self.component_table(),
            paper_table(self._model, self.shown_intervals, most=SHOWN_LOADINGS),
            *self._beside_the_bootstrap(),
            "Predictive checks:",
            *(f"- {line}" for line in self.checks.findings or [NO_MISS]),
            *finding_lines(self.doubts, "Concerns"),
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
            "quotable": self.quotable,
            "concerns": [concern.to_dict() | {"columns": list(concern.columns)} for concern in self.doubts],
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

"""The rule: can what the fit reports be quoted in place of the posterior?

Each figure has a fixed tolerance. One that is past it `differs` if it lies outside the posterior's interval
too. Inside, the data do not say which value is right, and the figure is `undetermined`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from bayes.evidence.agreement import LEAST_CONGRUENCE, Agreement, agreement
from bayes.evidence.figures import LOADING, RATIO, Judged, all_figures
from bayes.evidence.frame import CommonFrame, cosine
from bayes.evidence.likelihood import log_likelihoods, observed_cells
from bayes.model.observations import MAX_ROWS
from bayes.model.twin import Twin
from bayes.posterior import compat
from bayes.posterior.alignment import own_axes, procrustes
from bayes.posterior.diagnostics import Diagnostics
from bayes.posterior.draws import Posterior
from bayes.posterior.mixing import plain_ess
from bayes.sampling.chains import Deadline
from bayes.sampling.modes import RIVAL
from bayes.sampling.run import modes_dataset, search
from mtpca.data.sums import Sums
from mtpca.fitting.adjustment import residual_sums
from mtpca.fitting.parameter_map import Units
from mtpca.fitting.rotation import ROTATIONS
from mtpca.model.cells import with_units
from mtpca.model.draws import Draws
from mtpca.results.model import Model
from mtpca.support.numerics.arrays import Array

# Under the 0.02 that must never pass, by more than the error of the integration.
LOSS = 0.018
ANGLE, SCORE_GAP = 15.0, 0.3  # degrees; deviations of the component
DETERMINED = 0.85  # the draws' mean congruence with their own centre
RIVAL_GAP = 2 * LOADING
MONTE_CARLO_ERRORS = 2.0
# A mode that the chains never visited counts if its log-likelihood is this much over theirs.
MISSED_MODE = 10.0
LIKELIHOOD, AXIS, ORDER, LENGTH, SCALE = "log-likelihood a cell", "axis", "order", "length", "scale"


class Modes(NamedTuple):
    parameters: Draws  # best first
    heights: Array  # in log density, under the best
    sampled: bool  # whether the chains were started at them


@dataclass(frozen=True)
class Judgement:
    frame: CommonFrame
    agreement: Agreement
    diagnostics: Diagnostics
    figures: pd.DataFrame
    # By component: the draws' `congruence` with their centre, its `error`, and the most that a
    # standardised loading differs in a `rival` mode.
    determination: pd.DataFrame
    n_cells: int
    missed_mode: float  # how much better a mode is that the chains never visited, or zero
    ties_pass: bool  # not where more rows might have told two axes apart

    def statuses(self, errors: float = 0.0) -> pd.Series:
        """With every gap moved by this many Monte Carlo errors."""
        figures, shift = self.figures, errors * self.figures["error"]
        # The end of an interval is about twice as uncertain as its middle.
        far, outside = figures["gap"] + shift > figures["tolerance"], figures["outside"] + 2 * shift > 0
        beyond = np.where(
            outside, "differs", np.where((figures["figure"] == AXIS) & self.ties_pass, "tied", "undetermined")
        )
        return pd.Series(np.where(far, beyond, "agrees"), figures.index)

    def undetermined(self, errors: float = 0.0) -> list[str]:
        each = self.determination
        vague = each["congruence"] - errors * each["error"] < DETERMINED
        return list(each.index[vague | (each["rival"] > RIVAL_GAP)])

    def differing(self, errors: float = 0.0) -> pd.Series:
        """An undetermined component enters every variable's figures, so then only the others' own count."""
        differs, figures = self.statuses(errors) == "differs", self.figures
        if vague := self.undetermined(-errors):
            differs &= (figures["figure"] == LIKELIHOOD) | ~figures["component"].isin(["", *vague])
            differs &= (figures["figure"] == LIKELIHOOD) | (figures["gap"] > 2 * figures["tolerance"])
        return differs

    def verdict(self, errors: float = 0.0) -> str:
        if not self.diagnostics.usable:
            return "inconclusive"
        if self.differing(errors).any():
            return "differs"
        unsure = self.statuses(errors).isin(["undetermined", "differs"]).any()
        return "inconclusive" if unsure or self.undetermined(errors) or self.missed_mode else "agrees"

    @property
    def settled(self) -> bool:
        """Whether more draws would leave the verdict as it is."""
        verdicts = {self.verdict(errors) for errors in (-MONTE_CARLO_ERRORS, 0, MONTE_CARLO_ERRORS)}
        return self.diagnostics.usable and len(verdicts) == 1


def judge(posterior: Posterior, model: Model, diagnostics: Diagnostics) -> Judgement:
    modes = _modes(posterior)
    rows = posterior.observations.rows
    sums, n_cells = posterior.observations.sums, max(observed_cells(rows), 1)
    found = agreement(posterior, model, rows, sums)
    frame, log_prior = CommonFrame.of(posterior, model, sums), _log_prior_of_loadings(posterior, sums)
    # A fit of all rows may lie anywhere within the posterior of some of them.
    tail = 0.025 if rows.n_rows == posterior.observations.available else 0.0005
    tables = [_compared(each, posterior.shape, log_prior, tail) for each in all_figures(frame, sums)]

    determination, elsewhere = _determination(frame, posterior.shape, modes)
    points = [
        model.solution.parameters,
        frame.centre[0],
        *([modes.parameters[0]] if modes and elsewhere else []),
    ]
    at_fit, at_centre, *others = log_likelihoods(points, frame.draws, rows)
    # The centre is tuned to its own rows, by half a unit a parameter, and a fit of all rows is not.
    share = rows.n_rows / posterior.observations.available
    best = max(at_centre - (1 - share) * frame.draws.like.free.sum() / 2, *others)
    missed = others[0] - at_centre if modes and elsewhere and not modes.sampled else 0.0
    tables.append(_rows(LIKELIHOOD, [""], at_fit / n_cells, best / n_cells, (best - at_fit) / n_cells, LOSS))
    tables += _whole_components(frame, found)
    scale = np.where(
        with_units(rows.blocks) & model.settings.standardize,
        np.sqrt(residual_sums(rows.blocks, sums).variance),
        1,
    )
    if share == 1 and len(off := np.flatnonzero((scale != 1) | (model.solution.scale != 1))):
        fitted, named = model.solution.scale[off], np.array(model.schema.variable_names)[off]
        gap = np.abs(np.log(np.abs(fitted) / scale[off]))
        tables.append(_rows(SCALE, [""] * len(off), fitted, scale[off], gap, RATIO / 2, variable=named))
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return Judgement(
        frame,
        found,
        diagnostics,
        pd.DataFrame(columns),
        determination,
        n_cells,
        missed * (missed > MISSED_MODE),
        share == 1 or rows.n_rows >= MAX_ROWS,
    )


def _modes(posterior: Posterior) -> Modes:
    """Those that the sampler found. A posterior that has none is searched now."""
    stored, twin = compat.groups(posterior.idata).get("modes"), None
    if stored is None:
        twin = Twin.of(posterior.model, posterior.observations)
        stored = modes_dataset(
            twin, search(twin, [twin.free_values()], np.random.default_rng(0), Deadline())[1]
        )
    tables = Draws(posterior.draws.like, stored["parameters"].to_numpy())
    return Modes(tables, stored["log_density"].to_numpy(), sampled=twin is None)


def _log_prior_of_loadings(posterior: Posterior, sums: Sums) -> Array:
    if "log_prior_of_loadings" in (stored := posterior.unbounded()):
        return stored["log_prior_of_loadings"].to_numpy().ravel()
    # Release 0.1 did not keep it. This is its default prior, on a label's contrasts.
    factors = posterior.draws.factors / Units.of(posterior.draws.like, sums).unit[:, None]
    for block in posterior.draws.like.blocks:
        if block.family.joint:
            factors[:, block.variables] -= factors[:, block.variables].mean(1, keepdims=True)
    return -(factors**2).sum((1, 2)) / 2


def _prior_shift(draws: Array, log_prior: Array, ess: Array) -> Array:
    """How far doubling the scale of the loadings' prior would move each figure, less the error of that.

    Raising the prior to the power α moves a mean at the rate Cov(figure, log prior), and the scale is α^−½.
    """
    products = (draws - draws.mean(0)) * (log_prior - log_prior.mean())[:, None]
    error = MONTE_CARLO_ERRORS * products.std(0) / np.sqrt(ess)
    return 2 * np.log(2) * np.maximum(np.abs(products.mean(0)) - error, 0)


def _compared(figures: Judged, shape: tuple[int, int], log_prior: Array, tail: float) -> dict[str, Any]:
    (fit, centre), draws, shown = figures.judged[:2], figures.judged[2:], figures.shown[2:]
    low, median, high = np.quantile(draws, [tail, 0.5, 1 - tail], axis=0)
    ess = np.maximum(plain_ess(draws.reshape(*shape, -1)), 1)
    # The posterior has two values of a figure: the median of its draws, and the figure at its centre.
    gap = np.maximum(np.minimum(median, centre) - fit, fit - np.maximum(median, centre)).clip(0)
    allowance = _prior_shift(draws, log_prior, ess) * figures.prior_may_widen
    lower, middle, upper = np.quantile(shown, [0.025, 0.5, 0.975], axis=0)
    moved = _prior_shift(shown, log_prior, ess)
    return {
        "figure": [figures.name] * len(fit),
        "variable": figures.variables,
        "component": figures.components,
        "fit": figures.shown[0],
        "posterior": middle,
        "lower": lower,
        "upper": upper,
        "gap": gap,
        "tolerance": figures.tolerance + np.minimum(allowance, np.log(4)),  # all of a variance, at most
        "outside": np.maximum(low - fit, fit - high),
        "error": 1.25 * draws.std(0) / np.sqrt(ess),
        "prior_shift": moved,
        "rests_on_prior": moved > np.maximum(shown.std(0), 0.15 * np.abs(middle)),
    }


def _rows(
    name: str, components: list[str], fit: Any, posterior: Any, gap: Any, tolerance: float, **more: Any
) -> dict[str, Any]:
    """Figures that are one number, and not a set of draws."""
    fields = {"figure": name, "variable": "", "component": components, "fit": fit, "posterior": posterior}
    fields |= {"lower": np.nan, "upper": np.nan, "gap": gap, "tolerance": tolerance, "outside": np.inf}
    fields |= {"error": 0.0, "prior_shift": 0.0, "rests_on_prior": False}
    return {key: np.broadcast_to(value, len(components)) for key, value in (fields | more).items()}


def _whole_components(frame: CommonFrame, found: Agreement) -> list[dict[str, Any]]:
    model, names = frame.model, frame.model.component_names
    congruence = cosine(frame.weighted(frame.fit)[0], frame.weighted(frame.draws).mean(0))
    gaps = (found.rows["map"] - found.rows["posterior_mean"]).to_numpy() / np.sqrt(
        model.solution.axes.variances
    )
    gap = np.sqrt((gaps**2).mean(0))
    tables = [
        _rows("congruence", names, congruence, 1.0, 1 - congruence, 1 - LEAST_CONGRUENCE),
        _rows("scores", names, gap, 0.0, gap, SCORE_GAP),
    ]
    by_share = model.settings.rotation in ("oblimin", "principal")
    sizes = model.solution.explained_variance_ratio if by_share else model.solution.axes.variances
    rise = np.log(np.r_[sizes[1:], sizes[-1]].clip(1e-300) / sizes.clip(1e-300))
    length = np.linalg.norm(model.solution.axes.components, axis=1)
    if not model.stated:
        tables.append(_rows(ORDER, names, np.exp(rise), 1.0, rise.clip(0), 0.01))
    tables.append(_rows(LENGTH, names, length, 1.0, np.abs(length - 1), 0.1))
    if model.settings.sparse or len(names) == 1:
        return tables
    angles = np.degrees(np.arccos(np.abs((frame.axes * frame.axes[1]).sum(-1)).clip(0, 1)))
    angle, (usual, most) = angles[0], np.quantile(angles[2:], [0.95, 0.995], axis=0)
    if not model.stated:
        tables.append(
            _rows(AXIS, names, angle, 0.0, angle, ANGLE, lower=0.0, upper=usual, outside=angle - most)
        )
    oblique = bool(model.settings.rotation and ROTATIONS[model.settings.rotation].oblique)
    correlated = model.stated.correlated if model.stated else np.full(len(names), oblique)
    if correlated.sum() > 1:
        first, second = np.nonzero(np.triu(np.outer(correlated, correlated), 1))
        each = (frame.axes[:, first] * frame.axes[:, second]).sum(-1)
        (fit, centre), (lower, upper) = each[:2], np.quantile(each[2:], [0.025, 0.975], axis=0)
        pairs = [f"{names[a]} and {names[b]}" for a, b in zip(first, second, strict=True)]
        interval = {"lower": lower, "upper": upper, "outside": np.maximum(lower - fit, fit - upper)}
        tables.append(_rows("correlation", pairs, fit, centre, np.abs(fit - centre), LOADING, **interval))
    return tables


def _determination(
    frame: CommonFrame, shape: tuple[int, int], modes: Modes | None
) -> tuple[pd.DataFrame, bool]:
    """Also whether the best mode lies away from the draws' centre.

    It is judged on the centre's own principal axes, because a rotation can spread one empty direction over
    several components. Each of those axes is named after the fit's nearest component.
    """
    drawn = frame.weighted(frame.draws)
    turn = np.linalg.svd(drawn.mean(0), full_matrices=False)[2].T
    turn = turn[:, linear_sum_assignment(np.abs(turn), maximize=True)[1]]
    drawn = drawn @ (own_axes(frame.model, frame.draws.factors) if frame.model.stated else turn)
    each = cosine(drawn, drawn.mean(0))
    error = each.std(0) / np.sqrt(np.maximum(plain_ess(each.reshape(*shape, -1)), 1))
    rival, elsewhere = np.zeros(len(turn)), False
    if modes is not None:
        tops = frame.weighted(modes.parameters.take(np.flatnonzero(modes.heights > -RIVAL)))
        if pattern := frame.model.stated:  # its axes are the factors themselves
            tops = tops @ pattern.turns(tops)
        best = tops[0] @ procrustes(tops[0], drawn.mean(0))
        rival = np.abs(tops @ procrustes(tops, best) - best).max((0, 1))
        elsewhere = bool(cosine(best, drawn.mean(0)).min() < LEAST_CONGRUENCE)
    columns = {"congruence": each.mean(0), "error": error, "rival": rival}
    return pd.DataFrame(columns, pd.Index(frame.model.component_names, name="component")), elsewhere

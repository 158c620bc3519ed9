"""All that puts a figure in doubt even if the estimator has found the model's answer."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes.evidence import wording
from bayes.evidence.influence import Influence
from bayes.evidence.judgement import AXIS, Judgement
from bayes.model.fits import model_at
from bayes.model.observations import Observations
from mtpca.analysis.uncertainty.design import Design
from mtpca.data.encoded import EncodedTable
from mtpca.data.sums import sum_rows
from mtpca.fitting.adjustment import residual_sums
from mtpca.fitting.associations import Associations
from mtpca.fitting.observed_pairs import ObservedPairs
from mtpca.results.concerns import checks, components, shapes
from mtpca.results.concerns.scored import columns_of
from mtpca.results.concerns.tolerances import BEYOND_CHANCE, READ_LOADING, VARIANCE_FACTOR, WIDTH_FACTOR
from mtpca.results.findings.finding import Finding
from mtpca.results.model import Model
from mtpca.support.errors import listing
from mtpca.support.remedies import Remedy

# Findings on the estimator, which the verdict answers; and one that a real general component raises too.
NO_FAULT = ("biased_coefficients", "long_tailed_counts", "uneven_totals")
OF_THE_DATA = ("undetermined_component", "tied_components", "wide_intervals", "rests_on_prior")
VAGUE_ANGLE, NEARLY_DETERMINED = 30.0, 0.85
WIDE_SHARE = 1 / 3
# Past this the information takes longer than the chains.
MOST_PARAMETERS = 2000
# In a figure's standard errors: what each of a few rows moves it by, and all of them together. The squares
# of all rows' parts add up to one, so sound rows cannot do both.
FEW_ROWS, ROW_ERRORS, JOINT_ERRORS = 10, 0.6, 2.0
# In a short table every row counts for much, so an outlier must also have this many times the usual part.
OUTLYING = 6.0
# Outliers inflate the noise that they are measured by, so one Newton step understates them.
FIRST_ORDER = 2 / 3
# Of the square of a row's part in a normal variance, relative to its mean.
NULL_VARIANCE = 14.0


def find_concerns(
    judgement: Judgement, observations: Observations, table: EncodedTable, design: Design | None
) -> tuple[Finding, ...]:
    model = fitted = judgement.frame.model
    # What a poor estimate misses is not the model's fault.
    if judgement.diagnostics.usable and (judgement.verdict() == "differs" or fitted.settings.sparse):
        model = model_at(fitted, judgement.frame.centre[0], fitted.solution.scale)
    clusters = design.unit if design and len(design.stratum) < len(design.unit) else None
    strata = design.stratum[design.unit] if design else None
    rows = checks.rows_to_examine(model, table.table, table.loaded.weights, clusters, strata)
    pairs = None if model.settings.sparse else _pairs(model, table)
    found = [*checks.examine(rows, pairs), *_of_weak_data(judgement)]
    if pairs is not None:
        found += components.missing_components(model, pairs, rows.design_effect)
    kinds, further = {concern.kind for concern in found}, list[Finding]()
    # Under a wrong family many rows look like outliers.
    if judgement.diagnostics.usable and not kinds & {"wrong_family", "undetermined_component"}:
        further += _of_influence(judgement, observations, corrected=design is not None)
    # The fit's summary must never say more than the verdict, unless a design has answered it.
    if clusters is None and (strata is None or not strata.any()):
        further += checks.concerns_of(fitted)
    faults = [finding for finding in fitted.findings if finding.kind not in NO_FAULT]
    return checks.gravest_first([*faults, *found, *(each for each in further if each.kind not in kinds)])


def _pairs(model: Model, table: EncodedTable) -> ObservedPairs:
    if model.solution.pairs is not None and model.settings.estimator.stabilized:
        return model.solution.pairs
    blocks = model.schema.blocks
    sums = residual_sums(blocks, sum_rows(table.loaded, stabilized=True))
    return ObservedPairs.of(
        Associations.of(blocks, sums, model.settings.size_factor), model.solution.parameters
    )


def _columns(model: Model, figures: pd.DataFrame) -> tuple[str, ...]:
    places = pd.Index(model.schema.variable_names).get_indexer(pd.Index(figures["variable"]))
    return columns_of(model, places[places >= 0])


def _of_influence(judgement: Judgement, observations: Observations, corrected: bool) -> Iterator[Finding]:
    frame, n = judgement.frame, observations.rows.n_rows
    if frame.fit.tables.size > MOST_PARAMETERS or n < checks.FEWEST_ROWS:
        return
    with np.errstate(all="ignore"):
        parts, errors = Influence.of(frame, observations).on_figures()
    figures = judgement.figures.iloc[: len(errors)]
    printed = wording.printed(figures).to_numpy()
    figures, parts, errors = figures[printed], parts[printed], errors[printed]
    tolerance = figures["tolerance"].to_numpy()

    large = np.abs(parts) > errors[:, None] * max(ROW_ERRORS, OUTLYING / n**0.5)
    change = np.abs((parts * large).sum(1))
    rests = (change > np.maximum(FIRST_ORDER * tolerance, JOINT_ERRORS * errors)) & (large.sum(1) <= FEW_ROWS)
    if rests.any() and n == observations.available:
        k = int(np.argmax(rests * change / tolerance))
        at = np.flatnonzero(large[k])
        yield shapes.influential(
            observations.labels[at[np.argsort(-np.abs(parts[k, at]))]].tolist(),
            f"alone move{'s' * (len(at) == 1)} the {wording.subject(figures.iloc[k])} by about "
            f"{change[k] / errors[k]:.0f} standard errors.",
            _columns(frame.model, figures[rests]),
        )

    # Without its largest term, which in a rare column is large by chance.
    squares = (parts**2).sum(1)
    beyond = squares - (parts**2).max(1) > errors**2 * (
        WIDTH_FACTOR**2 + BEYOND_CHANCE * (NULL_VARIANCE / n) ** 0.5
    )
    narrow = beyond & (squares**0.5 - errors > tolerance / 20)
    if narrow.any() and not corrected:
        k = int(np.argmax(narrow * squares / errors**2))
        subject = wording.subject(figures.iloc[k])
        yield Finding(
            "narrow_intervals",
            _columns(frame.model, figures[narrow]),
            f"The rows vary more than the model allows, so {narrow.sum():,} of the posterior's intervals "
            f"{'are' if narrow.sum() > 1 else 'is'} too narrow. That of the {subject} should be "
            f"{squares[k] ** 0.5 / errors[k]:.1f} times as wide.",
            "Validate with {} for the wider ones.",
            (Remedy("robust", True),),
        )


def _of_weak_data(judgement: Judgement) -> Iterator[Finding]:
    each, d = judgement.determination.loc[judgement.undetermined()], len(judgement.determination)
    if judgement.frame.model.stated and len(each):
        yield Finding(
            "undetermined_component",
            (),
            f"The data do not determine {' and '.join(each.index)}: the draws disagree on the loadings.",
            "Drop such a factor, give it more columns, or get more rows.",
        )
    elif split := wording.split_components(judgement):
        yield Finding(
            "undetermined_component",
            (),
            f"The data do not determine {' and '.join(split)}: the posterior has two modes, in which "
            "different structures compete.",
            "Try {}" + ", or one component fewer." * (d > 1) + "." * (d == 1),
            (Remedy("n_components", d + 1),),
        )
    elif judgement.diagnostics.usable and len(each):
        yield Finding(
            "undetermined_component",
            (),
            f"The data do not determine {' and '.join(each.index)}: the draws have a congruence of only "
            f"{each['congruence'].min():.2f} with their own centre.",
            "Use {}, or more rows." if len(each) < d else "These columns share too little for so few rows.",
            (Remedy("n_components", d - len(each)),) * (len(each) < d),
        )
    elif judgement.diagnostics.usable:
        yield from (*_ties(judgement), *_wide_intervals(judgement), *_resting_on_the_prior(judgement))


def _ties(judgement: Judgement) -> Iterator[Finding]:
    figures, statuses, rotation = (
        judgement.figures,
        judgement.statuses(),
        judgement.frame.model.settings.rotation,
    )
    axes = figures[(figures["figure"] == AXIS) & ((statuses == "tied") | (figures["upper"] > VAGUE_ANGLE))]
    if axes.empty or (statuses[axes.index] == "differs").any():
        return
    named = " and ".join(axes["component"])
    if rotation or len(axes) == 1:
        evidence = f"The posterior is vague about the direction of {named} among the components"
    else:
        evidence = f"The posterior cannot tell the variances of {named} apart"
    yield Finding(
        "tied_components",
        (),
        f"{evidence}, so another sample could mix them.",
        "Read them together: the communalities and the total share hold."
        + " If the columns fall into groups, {} fixes the axes." * (not rotation),
        (Remedy("rotation", "oblimin"),) * (not rotation),
    )


def _wide_intervals(judgement: Judgement) -> Iterator[Finding]:
    figures, frame = judgement.figures, judgement.frame
    loadings, variances = (
        figures[figures["figure"] == name] for name in ("standardised loading", "variance")
    )
    wide = loadings["upper"] - loadings["lower"] > 2 * READ_LOADING
    share = np.average(wide.to_numpy().reshape(len(frame.weights), -1).mean(1), weights=frame.weights)
    vague = variances[variances["upper"] > VARIANCE_FACTOR**4 * variances["lower"]]
    if share > WIDE_SHARE:
        evidence = f"{share:.0%} of the standardised loadings have intervals wider than ±{READ_LOADING}."
    elif len(vague):
        row = vague.iloc[0]
        evidence = f"The variance of {row.component} may be anything from {row.lower:.2g} to {row.upper:.3g}."
    else:
        return
    advice = "Give every figure with its interval, and do not read small differences between them."
    yield Finding("wide_intervals", _columns(frame.model, loadings[wide]), evidence, advice)


def _resting_on_the_prior(judgement: Judgement) -> Iterator[Finding]:
    figures, frame = judgement.figures, judgement.frame
    resting = figures[figures["rests_on_prior"]]
    variances = [row for row in resting.itertuples() if row.figure == "variance"]
    if not (grave := [row for row in variances if 1 + wording.growth(row) > VARIANCE_FACTOR]):
        return
    communalities = (frame.centre.standardized[0] ** 2).sum(1)
    names = columns_of(
        frame.model, [j for j in np.argsort(-communalities) if communalities[j] > NEARLY_DETERMINED]
    )
    cause = f" The components nearly determine {listing(names, 3)}." * bool(names)
    yield Finding(
        "rests_on_prior",
        names,
        wording.prior_remark(grave[0]) + cause,
        wording.steady_figures(resting) or "Say which prior you used.",
    )

"""A posterior for weighted, clustered or stratified rows: its draws, given the spread of the sandwich.

The sampler takes whole rows, so it is given each as often as its rounded weight says. A power of a row's
joint density would not do, since that is no power of its likelihood once the scores are integrated out. One
Newton step then takes the draws' centre to the exact weights, and a linear map gives them the design's
covariance, as in Williams and Savitsky (2021).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

from bayes.evidence.frame import CommonFrame
from bayes.evidence.influence import Influence
from bayes.evidence.judgement import Judgement, judge
from bayes.posterior import compat
from bayes.posterior.draws import DRAW, Posterior, parameter_dataset
from mtpca.analysis.uncertainty.design import Design
from mtpca.analysis.uncertainty.sandwich import Sandwich
from mtpca.fitting.adjustment import residual_sums
from mtpca.fitting.curvature import covariance_root
from mtpca.fitting.log_prior import log_prior
from mtpca.model.cells import LoadedRows
from mtpca.model.draws import Draws
from mtpca.support.errors import noting
from mtpca.support.numerics.arrays import Array

UNCORRECTED = "uncorrected"


def _stretch(rows: LoadedRows, design: Design, n_covariates: int) -> float:
    """What takes a normal 95% interval to a t interval.

    A covariate that is constant within the clusters costs them a degree of freedom. It also shrinks their
    residuals, which is undone as a jackknife would.
    """
    degrees, first = design.degrees_of_freedom, np.unique(design.unit, return_index=True)[1]
    known = np.empty((0, rows.n_rows)) if rows.chunk.known is None else rows.chunk.known[:n_covariates]
    left = max(degrees - int((known == known[:, first[design.unit]]).all(1).sum()), 1)
    return float(degrees / left * special.stdtrit(left, 0.975) / special.ndtri(0.975))


def _corrected_draws(posterior: Posterior, frame: CommonFrame, rows: LoadedRows, design: Design) -> Draws:
    """In the frames of `posterior.draws`. `rows` are the whole table's, with their weights."""
    sampled, model = Influence.of(frame, posterior.observations), frame.model
    mapping, centre, n = sampled.mapping, sampled.centre, sampled.mapping.n_free
    with noting(silent=True):
        sandwich = Sandwich(model, residual_sums(rows.blocks, frame.sums), mapping, centre)
        information, gradient, middle = sandwich.totals(rows, design)
    weight = float(rows.n_rows if rows.weights is None else rows.weights.sum())
    root, prior = covariance_root(mapping, centre, information, weight)[0], log_prior(mapping, centre, weight)

    # A mean is no mode, so the sampled rows have a gradient there too. Only the difference is a step.
    level = (sampled.gradients.sum(1) + prior.gradient) * weight / posterior.observations.rows.n_rows
    step = root.T @ (gradient[:n] + prior.gradient - level)
    # What the prior alone fixes keeps its spread.
    stretch = _stretch(rows, design, len(model.schema.covariate_names))
    values, vectors = np.linalg.eigh(root.T @ (stretch**2 * middle[:n, :n] + np.diag(prior.curvature)) @ root)

    free = mapping.free_of_tables(frame.draws.tables)
    standard = np.linalg.solve(root, (free - centre).T).T
    standard /= standard.std(0) + 1e-12
    moved = step + standard @ (vectors * np.sqrt(values.clip(0))) @ vectors.T
    return sampled.draws(centre + moved @ root.T).rotated(frame.rotation.swapaxes(1, 2))


def _holding(posterior: Posterior, draws: Draws) -> Posterior:
    """With these draws in place of its own, which it keeps. Each row's z stays as it was drawn."""
    groups, shape, model = compat.groups(posterior.idata), posterior.shape, posterior.model
    dataset, aligned = parameter_dataset(model, draws, shape[0])
    places = {name: groups["posterior"][name] for name in DRAW}

    def by_chain(values: Array, *dimensions: str) -> xr.DataArray:
        return xr.DataArray(values.reshape(*shape, *values.shape[1:]), places, (*DRAW, *dimensions))

    rescale = by_chain(aligned.to_scores @ np.linalg.inv(posterior.score_roots), "new", "old")
    for name in groups.keys() & {"posterior", "thinned_posterior"}:
        kept = groups[name]["draw"]
        groups[name] = own = groups[name].assign(dataset.assign_coords(places).sel(draw=kept))
        if "scores" in own:
            turn = rescale.sel(draw=kept).to_numpy().astype(own["scores"].dtype)
            own["scores"] = own["scores"].copy(data=own["scores"].to_numpy() @ turn.swapaxes(-1, -2))
    sampled = posterior.draws.rotated(aligned.rotation)
    groups["own_parameters"] = posterior.unbounded().assign(
        {
            "unbounded": by_chain(draws.aux.swapaxes(1, 2), "own", "variable"),
            UNCORRECTED: by_chain(sampled.tables, "variable", "entry"),
        }
    )
    groups["constant_data"] = groups["constant_data"].assign(
        scale=("variable", model.solution.scale),
        component_correlation=(("component", "other_component"), model.solution.axes.correlation),
    )
    return replace(posterior, idata=compat.assemble(groups))


def as_sampled(posterior: Posterior) -> Posterior:
    """Without any correction for a design, so that none is made twice."""
    if UNCORRECTED not in (own := posterior.unbounded()):
        return posterior
    sampled = _holding(posterior, Draws(posterior.draws.like, np.concatenate(own[UNCORRECTED].to_numpy())))
    groups = compat.groups(sampled.idata)
    groups["own_parameters"] = groups["own_parameters"].drop_vars(UNCORRECTED)
    return replace(sampled, idata=compat.assemble(groups))


def by_design(
    posterior: Posterior, plain: Judgement, rows: LoadedRows, design: Design
) -> tuple[Posterior, Judgement]:
    """The corrected posterior, and the fit's judgement against it."""
    corrected = _holding(posterior, _corrected_draws(posterior, plain.frame, rows, design))
    judgement = judge(corrected, plain.frame.model, plain.diagnostics)
    # Only draws that the prior has shaped can show its effect.
    of_prior = plain.figures[["tolerance", "prior_shift", "rests_on_prior"]]
    return corrected, replace(judgement, figures=judgement.figures.assign(**of_prior))

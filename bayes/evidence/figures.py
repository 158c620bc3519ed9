"""Every figure that a user would quote, at the fit, at the posterior's centre and in each draw."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayes.evidence.frame import CommonFrame
from bayes.posterior.alignment import align, own_axes
from mtpca.data.sums import Sums
from mtpca.model.cells import by_variable
from mtpca.model.figures import Figures
from mtpca.results.concerns.tolerances import (
    COMMUNALITY,
    LEAST_NOISE,
    LOADING,
    PROBABILITY,
    SHARE_EXPLAINED,
    SHIFT,
    VARIANCE_FACTOR,
)
from mtpca.support.numerics.arrays import Array

RATIO, UNIT_LOADING = np.log(VARIANCE_FACTOR), LOADING


class Judged(NamedTuple):
    """Of one kind. The arrays are (2 + draws, figures): the fit, the centre, and then the draws."""

    name: str
    variables: Sequence[str]
    components: Sequence[str]
    shown: Array  # as the fit's attributes give them
    judged: Array  # on the scale of the tolerance
    tolerance: Array | float
    prior_may_widen: bool = False


def all_figures(frame: CommonFrame, sums: Sums) -> Iterator[Judged]:
    model, each = frame.model, frame.everything
    solution, names, components = model.solution, model.schema.variable_names, model.component_names
    p, d, deviation = len(names), len(components), 1 / np.abs(each.standardizer)

    def by_both(name: str, values: Array, tolerance: float, widen: bool = False) -> Judged:
        flat = values.reshape(len(each), -1)
        return Judged(name, np.repeat(names, d).tolist(), components * p, flat, flat, tolerance, widen)

    found = Figures.turned(each, own_axes(model, each.factors), solution.scale)
    variances = Figures.turned(each, align(model, each.factors).turn, solution.scale).explained_variance
    variances[0] = solution.axes.variances
    ratios, communalities = found.explained_variance_ratio, found.communalities
    yield Judged(
        "variance", [""] * d, components, variances, np.log(variances + 1e-300), RATIO, prior_may_widen=True
    )
    yield Judged("share explained", [""] * d, components, ratios, ratios, SHARE_EXPLAINED)
    yield by_both("standardised loading", found.standardized_loadings, LOADING)
    yield by_both("loading", found.loadings, UNIT_LOADING, widen=True)
    yield Judged("communality", names, [""] * p, communalities, communalities, COMMUNALITY)

    # A probit's W has no scale but its noise's, so there each estimate is measured in its own deviation.
    has_levels = by_variable(solution.blocks, (block.family.has_levels for block in solution.blocks))
    unit = np.where(has_levels, deviation, deviation[1])
    name = "mean" if each.like.known is None else "mean, for an average row,"
    yield Judged(name, names, [""] * p, each.mean, each.mean / unit, SHIFT)
    for c, covariate in enumerate(model.schema.covariate_names):
        effects, step = each.coefficients[..., c], sums.known.step[c] if sums.known else 1.0
        # A reader takes an effect's sign to heart, however small it is.
        opposed = (effects[0] * np.quantile(effects[2:], [0.025, 0.975], axis=0) < 0).all(0)
        tolerance = np.where(opposed, SHIFT / 4, SHIFT)
        yield Judged(
            f"coefficient for {covariate!r}", names, [""] * p, effects, effects * step / unit, tolerance
        )
    if each.like.sized:
        size = each.size_deviation[:, None]
        yield Judged("deviation of the row sizes", [""], [""], size, np.log(size**2 + LEAST_NOISE), RATIO)
    yield from _family_figures(frame, unit)


def _family_figures(frame: CommonFrame, unit: Array) -> Iterator[Judged]:
    """Most are judged by the noise that they imply, so a tiny dispersion may be any size."""
    model, each = frame.model, frame.everything
    shared = (each.factors[1] ** 2).sum(-1)
    for column in model.schema.used:
        family, j = column.distribution, model.schema.variables[column.name].start
        aux = each.aux[:, j, : column.n_aux].T
        for name, values in family.named(aux).items():
            if compared := family.compared(name, values, each.mean[:, j]):
                judged = compared.values / (unit[:, j] if compared.is_position else 1)
                tolerance = SHIFT if compared.is_position else PROBABILITY
            else:
                noise = family.latent_noise(
                    np.full(len(each), each.mean[1, j]), np.full(len(each), shared[j]), aux
                )
                judged, tolerance = np.log(noise + LEAST_NOISE * unit[1, j] ** 2)[None], RATIO
            figure, labels = name.replace("_", " ").replace("points", "point"), column.aux_labels
            shown = values.T / model.solution.scale[j] ** 2
            yield Judged(figure, labels, [""] * len(labels), shown, judged.T, tolerance)

"""One omitted loading, or one pair's own correlation, that the other estimates are bent to make up for.

Score tests on the latent correlations name the suspects, as modification indices do. Their one Newton step
is far off near a Heywood case, so the harm is measured by fitting the correlations again.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mtpca.fitting.observed_pairs import ObservedPairs, implied_loadings
from mtpca.fitting.parameter_map import Pattern
from mtpca.fitting.tangents import Tangents
from mtpca.model.cells import by_variable
from mtpca.results.concerns.components import missing_components
from mtpca.results.concerns.scored import ScoredRows
from mtpca.results.concerns.tolerances import BEYOND_CHANCE, LEAST_NOISE, LOADING, READ_LOADING
from mtpca.results.findings.finding import Finding
from mtpca.support.numerics.arrays import Array, Indices, Mask
from mtpca.support.remedies import Remedy

# Among so many parameters no single correlation bends another estimate.
MOST_MOVES = 600
MOST_CANDIDATES, MOST_REFITS, MOST_STEPS = 300, 4, 200
# A parameter of which the others leave less than this share could not be told from them.
LEAST_OWN_SHARE = 1e-4


@dataclass(frozen=True)
class _Factored:
    """A model PΦP' + Θ of the covariance of normal values that would tell as much as the cells do."""

    observed: Array
    loadings: Array  # P
    correlation: Array  # Φ
    rest: Array  # Θ
    least: Array  # of Θ's diagonal
    pattern: Pattern
    unknown: Mask  # where Θ is free, beside its diagonal

    @classmethod
    def of(cls, rows: ScoredRows, pairs: ObservedPairs) -> _Factored:
        factors, correlation = implied_loadings(rows.parameters), rows.model.solution.axes.correlation
        loadings, shared = factors @ np.linalg.inv(np.linalg.cholesky(correlation)), (factors**2).sum(1)
        # A pair's squared error is the product of its two variables' noises, over the rows.
        logs = np.log(pairs.errors**2 * rows.model.n_rows)
        known = np.isfinite(logs)
        means = np.where(known, logs, 0).sum(1) / known.sum(1).clip(1)
        seen = np.maximum(~np.isnan(rows.table.cells) @ rows.table.shares, 1e-3)
        coarse = np.maximum(np.exp(means - means.mean() / 2) - 1 + shared, 0) + shared * (1 / seen - 1)
        least = coarse + LEAST_NOISE
        implied = factors @ factors.T + np.diag(np.maximum(1 - shared + coarse, least))

        # A stated pair is a free entry of Θ.
        free, tied, correlated, _ = rows.model.stated or Pattern.of_zeros(np.ones_like(factors))
        pattern = Pattern(1.0 * (free != 0) * ~tied, tied & False, correlated)
        loadings, paired = loadings * pattern.loadings, np.abs(free[:, tied]) @ np.abs(free[:, tied]).T > 0
        observed, rest = (
            np.where(known, pairs.correlations, implied),
            implied - loadings @ correlation @ loadings.T,
        )
        return cls(observed, loadings, correlation, rest, least, pattern, ~known | paired)

    @property
    def implied(self) -> Array:
        return self.loadings @ self.correlation @ self.loadings.T + self.rest

    @property
    def noiseless(self) -> Mask:
        return self.rest.diagonal() < self.least + LEAST_NOISE / 10

    @property
    def tangents(self) -> Tangents:
        effect = np.empty((len(self.loadings), 0))
        return Tangents.of(self.loadings, self.correlation, self.pattern, self.unknown, effect)

    def suspects(self, candidates: Indices, n_rows: float) -> Iterator[Indices]:
        """The moves that are beyond chance and may do harm, clearest first."""
        own, weight = self.tangents, np.linalg.inv(self.implied)
        root, left = own.split(weight)[0], self.observed - self.implied
        left = left - own.change(own.along(weight, left) @ root @ root.T)
        every = own._replace(first=candidates[:, 0], second=candidates[:, 1])
        scores, whole = every.along(weight, left), every.squares(weight)
        kept = np.argsort(-(scores**2) / whole)[:MOST_CANDIDATES]
        cross = own._replace(first=every.first[kept], second=every.second[kept]).products(weight, own) @ root
        information = whole[kept] - (cross**2).sum(1)
        estimates = scores[kept] / np.where(information > LEAST_OWN_SHARE * whole[kept], information, np.inf)
        steps = np.abs(estimates[:, None] * cross @ root[: np.count_nonzero(self.pattern.loadings)].T)
        harm = np.maximum(
            steps.max(1, initial=0), np.abs(estimates) * (every.second[kept] >= len(weight)) / 2
        )
        statistics = n_rows * scores[kept] * estimates * (harm > LOADING / 2)
        for k in np.argsort(-statistics)[:MOST_REFITS]:
            if statistics[k] > BEYOND_CHANCE**2:
                yield candidates[kept[k]]

    def freeing(self, first: int, second: int) -> _Factored:
        free, unknown = self.pattern.loadings.copy(), self.unknown.copy()
        if second < len(free):
            unknown[first, second] = unknown[second, first] = True
        else:
            free[first, second - len(free)] = 1
        return replace(self, pattern=self.pattern._replace(loadings=free), unknown=unknown)

    def refitted(self) -> tuple[_Factored, float]:
        """By maximum likelihood, with its discrepancy up to a constant."""
        from scipy import optimize  # slow to import, and most fits have no suspect

        on, free = self.pattern.correlated, self.pattern.loadings != 0
        between, own = np.nonzero(np.tril(np.outer(on, on), -1)), np.nonzero(np.triu(self.unknown))
        ends = np.cumsum([free.sum(), len(between[0])])

        def at(vector: Array) -> _Factored:
            loadings, correlation, rest = self.loadings.copy(), self.correlation.copy(), self.rest.copy()
            loadings[free], correlation[between], rest[own] = _, across, entries = np.split(vector, ends)
            correlation.T[between], rest.T[own] = across, entries
            return replace(self, loadings=loadings, correlation=correlation, rest=rest)

        def loss(vector: Array) -> tuple[float, Array]:
            here = at(vector)
            values, vectors = np.linalg.eigh(here.implied)
            # A step past the positive definite matrices meets a slope that leads back.
            values = np.maximum(values, self.least.min() / 10)
            weight, loadings = vectors / values @ vectors.T, here.loadings
            slope = 2 * (weight - weight @ self.observed @ weight)
            slopes = slope @ loadings @ here.correlation, loadings.T @ slope @ loadings
            gradient = np.r_[slopes[0][free], slopes[1][between], slope[own] / (1 + (own[0] == own[1]))]
            return float(np.log(values).sum() + (weight * self.observed).sum()), gradient

        start = np.r_[self.loadings[free], self.correlation[between], self.rest[own]]
        lower = np.r_[np.full(ends[1], -np.inf), np.where(own[0] == own[1], self.least[own[0]], -np.inf)]
        bounds, options = optimize.Bounds(lower), {"maxiter": MOST_STEPS}
        found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return at(found.x), float(found.fun)

    def sizes(self, stated: bool) -> Array:
        """(p, any) The loadings; or where a rotation is free, what it leaves alone: their length."""
        lengths = np.sqrt((self.loadings @ self.correlation * self.loadings).sum(1, keepdims=True).clip(0, 1))
        return self.loadings if stated else lengths


def omitted_parameters(rows: ScoredRows, pairs: ObservedPairs) -> Iterator[Finding]:
    model, fitted, stated = rows.model, _Factored.of(rows, pairs), rows.model.stated is not None
    # A missing component leaves many pairs, and is the better account of them.
    if len(fitted.tangents.first) > MOST_MOVES or any(missing_components(model, pairs, rows.design_effect)):
        return
    names, free = model.schema.variable_names, fitted.pattern.loadings != 0
    # A label's levels only pass for yes/no columns.
    single = ~by_variable(model.schema.blocks, (block.family.joint for block in model.schema.blocks))
    loadings = np.argwhere(~free & free.any(0) & single[:, None]) + np.array([0, len(names)])
    candidates = np.vstack([loadings, np.argwhere(np.triu(~fitted.unknown & np.outer(single, single)))])
    n_rows = rows.n_independent * max(model.n_rows / len(rows.chunk), 1)
    if not (suspects := list(fitted.suspects(candidates, n_rows))):
        return
    before, discrepancy = fitted.refitted()
    for first, second in suspects:
        after, lower = before.freeing(first, second).refitted()
        # A model that must take all noise from a further column is no better account.
        improper = (after.noiseless & ~before.noiseless).any()
        if not n_rows * (discrepancy - lower) > BEYOND_CHANCE**2 or improper:
            continue
        # Both the fit and its stand-in must be that far from the freed model.
        old, new = fitted.sizes(stated), after.sizes(stated)
        moves = np.minimum(np.abs(new - old), np.abs(new - before.sizes(stated))) * single[:, None]
        j, k = np.unravel_index((moves * free[:, : moves.shape[1]]).argmax(), moves.shape)
        figure = f"loading of {names[j]!r}" if stated else f"communality of {names[j]!r}"
        power = 1 if stated else 2
        harm = f"the {figure} would be about {new[j, k] ** power:.2f}, not {old[j, k] ** power:.2f}."
        bent, factor = bool(moves[j, k] > LOADING), second - len(names)
        if factor >= 0 and (bent or abs(new[first, factor]) > READ_LOADING):
            yield Finding(
                "omitted_parameter",
                (names[first],),
                f"{names[first]!r} also loads about {new[first, factor]:.1f} on "
                f"{model.component_names[factor]!r}, which the model holds at zero."
                + f" With that, {harm}"
                * bent,
                "Add it to that factor or leave it out, and confirm the changed model on new rows.",
            )
            return
        if bent:
            yield Finding(
                "omitted_parameter",
                (names[first], names[second]),
                f"{names[first]!r} and {names[second]!r} have a correlation of their own. "
                f"Allowing for it, {harm}",
                *(
                    (f"State the pair as a factor, and name it in {Remedy('independent')}.", ())
                    if stated
                    else ("Combine the two, or leave one out with {}.", (Remedy.ignore(names[second]),))
                ),
            )
            return

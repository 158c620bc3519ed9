"""The twin of `mtpca.explain`: the same regression of the scores, sampled together with the loadings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayes.model.generative import build_model
from bayes.model.observations import Observations
from bayes.posterior import compat
from bayes.posterior.draws import ParameterDraws
from bayes.sampling.sample import sample
from mtpca import MTPCA
from mtpca.analysis.groups.explain import explained
from mtpca.analysis.groups.explanation import LEVEL, Explanation
from mtpca.analysis.groups.study import Study
from mtpca.fitting.axes import own_turns
from mtpca.results.concerns.tolerances import LOADING
from mtpca.results.typesetting import Sheet
from mtpca.support.errors import InputError, listing, warn
from mtpca.support.numerics.arrays import Array, Indices, Mask
from mtpca.support.randomness import Seed
from mtpca.support.remedies import Remedy, either

# Two answers agree within one posterior standard deviation, or within this, which no paper would print.
NEGLIGIBLE = 0.02
HIGHEST_R_HAT = 1.05


def regress_scores(
    model: pm.Model, rows: Indices, x: Array, cluster: Indices | None, held: Mask | bool = False
) -> None:
    """Replace the standard normal prior of these rows' scores by z = Γx + b(cluster) + e.

    `x` is (rows, predictors), centred and of variance one. The scores that are `held` get no slopes.
    """
    z, d = model["scores"][rows], len(model.coords["component"])
    with model:
        # First in units of e, which is then standard normal.
        slopes = pm.StudentT("free_slopes", nu=3, sigma=2.5, shape=(x.shape[1], d)) * (1.0 - held)
        mean, between = x @ slopes, pt.zeros((d, d))
        if cluster is not None:
            between = pt.triu(pm.StudentT("free_cluster_root", nu=3, sigma=1, shape=(d, d)))
            mean += (pm.Normal("free_clusters", shape=(cluster.max() + 1, d)) @ between)[cluster]

        # Then scaled to variance one over all rows, so that the loadings mean what they mean in the fit.
        mean -= mean.mean(0)
        total = pt.linalg.cholesky(mean.T @ mean / len(rows) + np.eye(d))
        e = z @ total.T - mean
        density = pm.logp(pm.Normal.dist(), e).sum() + len(rows) * pt.log(pt.diag(total)).sum()
        pm.Potential("regression", density - pm.logp(pm.Normal.dist(), z).sum())

        # What lies along "component" is turned with the scores.
        scale = pt.linalg.inv(total).T
        for name, value in (("slopes", slopes @ scale), ("between", between @ scale), ("within", scale)):
            pm.Deterministic(name, value, dims=(None, "component"))


@dataclass(frozen=True, repr=False, eq=False)
class PosteriorExplanation(Explanation):
    """What `bayes.explain` returns: an `Explanation` with medians and 95% credible intervals.

    `se` is the posterior's standard deviation, and `pvalue` twice the chance of the other sign. `tests` and
    `places` are those of the quick answer.

    Attributes
    ----------
    idata : InferenceData
        As from `sample`, with the draws of `effects`, `r_squared` and `icc`.
    quick : Explanation
        What `mtpca.explain` gives.
    comparison : DataFrame
        Each effect and ICC: `quick`, `posterior`, the `tolerance` of their gap, and whether it `agrees`.
    agrees : bool
        Whether all of them do.
    loading_moves : Series
        By component: the largest gap between a standardised loading of this posterior and the fit's.

    Examples
    --------
    >>> import bayes, mtpca
    >>> pbc = mtpca.datasets.load_pbc()[:150]
    >>> fit = mtpca.MTPCA(1).fit(pbc[["albumin", "bili", "copper", "ast"]])
    >>> bayes.explain(fit, pbc, ["age"], draws=500).idata.posterior["effects"].dims
    ('chain', 'draw', 'component', 'predictor')
    """

    idata: compat.InferenceData
    quick: Explanation
    comparison: pd.DataFrame
    loading_moves: pd.Series

    @property
    def agrees(self) -> bool:
        return bool(self.comparison["agrees"].all())

    def _basis(self) -> str:
        return f"{super()._basis()} These are the posterior's medians and credible intervals."

    def _parts(self) -> list[str | Sheet]:
        if self.agrees:
            return ["The quick answer agrees with the posterior.", *super()._parts()]
        apart = self.comparison[~self.comparison["agrees"]].drop(columns="agrees")
        effects = self.comparison["agrees"].iloc[: len(self.coefficients)]
        return [
            f"The quick answer differs from the posterior in {len(apart)} of {len(self.comparison)} figures.",
            *["Every effect agrees."] * bool(len(effects) and effects.all()),
            "The quick answer holds the fit's loadings. The posterior's also follow predictors and clusters.",
            *(
                f"Those of {name} move by up to {move:.2f}, so the posterior's {name} is not the fit's. "
                "Quote the quick answer beside the fit's loadings, or try a component more."
                for name, move in self.loading_moves.items()
                if move > LOADING and name in apart.index
            ),
            Sheet.of(apart),
            *super()._parts(),
        ]


def explain(
    fit: MTPCA,
    X: Any,
    predictors: Any = (),
    clusters: Any = None,
    random_seed: Seed = None,
    *,
    sample_weight: Any = None,
    draws: int = 1000,
    chains: int = 4,
) -> PosteriorExplanation:
    """Sample the model of `mtpca.explain` in PyMC, and say whether the two answers agree.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        The table that was fitted, in memory. It may have further columns.
    predictors : column names, a formula, or values
        As in `mtpca.explain`.
    clusters : column name or array, optional
        Each row's site, plot or person.
    random_seed : int or numpy Generator, optional
        The seed. Even without one, the same input gives the same output.
    sample_weight : array or column name, optional
        The weights that the fit was given. Each row is repeated that often. Survey weights are refused.
    draws : int
        Draws kept per chain.
    chains : int
        The number of chains.

    Returns
    -------
    PosteriorExplanation
        An `Explanation`, with the draws in `idata` and the verdict in `agrees`.

    Examples
    --------
    >>> import bayes, mtpca
    >>> pbc = mtpca.datasets.load_pbc()[:150]
    >>> fit = mtpca.MTPCA(1).fit(pbc[["albumin", "bili", "copper", "ast"]])
    >>> bayes.explain(fit, pbc, ["age"], draws=500).agrees
    True
    """
    study = Study.of("explain", fit, X, predictors, clusters, sample_weight)
    _check(study)
    quick, basis, cluster = explained(study), study.basis, study.nesting.cluster
    # A row of weight 3 is three of the model's observations.
    positions = Observations.of(study.model, X, sample_weight).positions
    place = pd.Index(study.predictors.rows).get_indexer(positions)
    rows, place = np.flatnonzero(place >= 0), place[place >= 0]

    model = build_model(fit, X, sample_weight)
    x, pairs = basis.design[basis.own].T[place], study.pairs[: len(study.model.component_names)]
    regress_scores(model, rows, x, None if cluster is None else cluster[place], pairs)
    idata = sample(fit, X, model, draws, chains, random_seed=random_seed, sample_weight=sample_weight)
    return _summarised(study, quick, idata)


def _check(study: Study) -> None:
    if study.model.settings.sampling:
        raise InputError(
            f"The posterior cannot use {Remedy('weight_type', 'sampling')} here. "
            f"{either('mtpca.explain', 'mtpca explain')} allows for such weights."
        )
    if study.modelled:
        raise InputError(
            f"The fit models {listing(study.modelled)}, and no column can explain itself. "
            f"Fit again with {Remedy.ignore(*study.modelled)}."
        )
    if not study.predictors.names and study.n_clusters is None:
        raise InputError(f"There is nothing to explain. Give {Remedy('predictors')} or {Remedy('clusters')}.")


def _figures(study: Study, quick: Explanation, idata: compat.InferenceData) -> tuple[xr.Dataset, pd.Series]:
    """Each draw's effects and shares, on axes of its own by the fit's rule; and `_moves`."""
    drawn, solution = ParameterDraws(idata, study.model), study.model.solution
    if study.sandwich.mapping.pattern is None:
        roots = np.linalg.pinv(
            own_turns(drawn.draws, solution.scale, solution.axes, study.model.settings.rotation)
        )
        # The predictors move the posterior's axes. Keep how those vary, around the components of the fit.
        centre = (drawn.draws.standardized @ np.linalg.pinv(roots)).mean(0)
        roots = np.linalg.pinv(solution.standardized_loadings.T) @ centre @ roots
    else:
        roots = drawn.score_roots
    roots = (roots / np.linalg.norm(roots, axis=-1, keepdims=True)).reshape(*drawn.shape, *roots.shape[1:])
    posterior = compat.group(idata, "posterior")
    slopes, between, within = (
        roots @ posterior[name].transpose(..., "component", f"{name}_dim_0").to_numpy()
        for name in ("slopes", "between", "within")
    )
    dims, clustered = ("chain", "draw", "component"), (between**2).sum(-1)
    figures = {
        "effects": ((*dims, "predictor"), slopes @ study.basis.reading[:, study.basis.own].T),
        "r_squared": (dims, (slopes**2).sum(-1)),
        "icc": (dims, clustered / (clustered + (within**2).sum(-1))),
    }
    wanted = [*["effects"] * bool(slopes.size), *quick.components]
    names = list(quick.coefficients.index.unique("predictor"))
    found = xr.Dataset(figures, {"predictor": names, **{name: posterior[name] for name in dims}})
    return found[wanted].isel(component=study.shown), _moves(study, drawn.draws.standardized, roots)


def _moves(study: Study, standardized: Array, roots: Array) -> pd.Series:
    """For each component, how far the predictors and clusters move a standardised loading from the fit's."""
    loadings = (standardized @ np.linalg.pinv(roots.reshape(-1, *roots.shape[2:]))).mean(0)
    moves = np.abs(loadings.T - study.model.solution.standardized_loadings).max(1)
    return pd.Series(moves[study.shown], pd.Index(study.component_names, name="component"))


def _summarised(study: Study, quick: Explanation, idata: compat.InferenceData) -> PosteriorExplanation:
    import arviz as az

    (figures, moves), groups = _figures(study, quick, idata), compat.groups(idata)
    if (r_hat := max(float(np.nan_to_num(az.rhat(figures)[name].max())) for name in figures)) > HIGHEST_R_HAT:
        warn(f"The chains of the effects did not mix: R-hat is {r_hat:.2f}. Take more {Remedy('draws')}.")
    raw = [name for name in groups["posterior"] if str(name).startswith("free_")]
    groups["posterior"] = groups["posterior"].drop_vars([*raw, "slopes", "between", "within"]).assign(figures)

    def flat(name: str) -> Array:
        count = figures.sizes["chain"] * figures.sizes["draw"]
        return figures[name].to_numpy().reshape(count, -1) if name in figures else np.empty((count, 0))

    effects, icc, tail = flat("effects"), flat("icc"), (1 - LEVEL) / 2
    median, lower, upper = np.quantile(effects, [0.5, tail, 1 - tail], axis=0)
    other_sign = (np.minimum((effects > 0).sum(0), (effects < 0).sum(0)) + 1) / (len(effects) + 2)
    coefficients = quick.coefficients.assign(
        estimate=median, se=effects.std(0), lower=lower, upper=upper, pvalue=2 * other_sign
    )
    components = quick.components.assign(**{name: np.median(flat(name), 0) for name in quick.components})

    shares = quick.components.get("icc", pd.Series())
    index = pd.MultiIndex.from_tuples(
        [*quick.coefficients.index, *((name, "icc") for name in shares.index)], names=["component", "figure"]
    )
    steps = np.tile(study.predictors.values[study.basis.kept].std(1), len(components))
    both = np.hstack([effects, icc])
    comparison = pd.DataFrame(
        {
            "quick": [*quick.coefficients["estimate"], *shares],
            "posterior": np.median(both, 0),
            "tolerance": np.maximum(both.std(0), NEGLIGIBLE / np.r_[steps, np.ones(len(shares))]),
        },
        index,
    )
    comparison["agrees"] = (comparison["quick"] - comparison["posterior"]).abs() <= comparison["tolerance"]
    own = vars(quick) | {"coefficients": coefficients, "components": components}
    return PosteriorExplanation(
        **own, idata=compat.assemble(groups), quick=quick, comparison=comparison, loading_moves=moves
    )

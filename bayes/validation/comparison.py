"""Rank models by leave-one-out, and set the three estimators beside one posterior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from bayes.evidence.agreement import agreement
from bayes.evidence.judgement import judge
from bayes.evidence.loadings import beside_the_moments, moments_remark
from bayes.model.observations import MAX_ROWS, Observations
from bayes.posterior import compat
from bayes.posterior.diagnostics import Diagnostics, diagnose
from bayes.posterior.draws import Posterior
from bayes.posterior.mixing import rhat_and_ess
from bayes.posterior.predictive import row_log_likelihood
from bayes.validation.verdict import sample_and_judge
from mtpca import MTPCA
from mtpca.fitting.methods import METHODS
from mtpca.results.model import Model
from mtpca.results.summary import Printable, Summary
from mtpca.support.errors import InputError, check_count, listing, noting, unknown, warn
from mtpca.support.randomness import Seed, generator

UNRELIABLE_K = 0.7


@dataclass(frozen=True, repr=False)
class Comparison(Printable):
    """What `compare` returns. It prints as two tables.

    Attributes
    ----------
    ranking : DataFrame
        By fit, best first: `elpd` and its `se`, the `difference` from the best and its `difference_se`,
        the number of rows whose Pareto k is over 0.7 (`unreliable`), and the fit's own `verdict`.
    estimators : DataFrame
        By method, against the best model's posterior: the lowest `congruence` and `score_correlation`
        of any component, the largest `gap` in the scores, and the `verdict`.
    idata : dict
        Each fit's posterior, with the log-likelihood of its rows.
    loadings : DataFrame
        The best model's standardised loadings by variable and component: the `moments`' estimate from which
        its fit began, if it has one, the final `fit`'s, and the `posterior`'s from `lower` to `upper`.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> fit = mtpca.MTPCA(1).fit(table)
    >>> bayes.compare(fit, table).estimators.columns.tolist()
    ['congruence', 'score_correlation', 'gap', 'verdict']
    """

    ranking: pd.DataFrame
    estimators: pd.DataFrame
    idata: dict[str, compat.InferenceData]
    loadings: pd.DataFrame

    def summary(self) -> Summary:
        def text(frame: pd.DataFrame, digits: int) -> pd.DataFrame:
            return frame.map(
                lambda value: f"{value:z,.{digits}f}" if isinstance(value, float) else str(value)
            )

        return Summary.of_parts(
            "Models by leave-one-out log predictive density, best first:",
            text(self.ranking, 1),
            f"Estimators against the posterior of {self.ranking.index[0]!r}, at their worst component:",
            text(self.estimators, 3),
            *([moments_remark(self.loadings)] if "moments" in self.loadings else []),
        )


def compare(
    fits: MTPCA | Sequence[MTPCA] | Mapping[str, MTPCA],
    X: Any,
    idata: Mapping[str, compat.InferenceData] | None = None,
    *,
    sample_weight: Any = None,
    max_rows: int = MAX_ROWS,
    random_seed: Seed = None,
    **sampling: Any,
) -> Comparison:
    """Rank fits of one table that differ in dimension or families, by leave-one-out cross-validation.

    Parameters
    ----------
    fits : MTPCA, list or dict
        The fits, or `{name: fit}`. They must model the same columns.
    X : table
        The table that they were fitted to.
    idata : dict, optional
        Posteriors that are already sampled, by the names of their fits.
    sample_weight : array or column name, optional
        The weights that the fit was given. Each row is repeated that often. Survey weights are refused.
    max_rows : int
        A longer table is compared on a random subset of this many rows.
    random_seed : int or numpy Generator, optional
        The seed. Even without one, the same input gives the same output.
    **sampling
        `priors`, `paper_constraint` and the sampler's settings, as in `validate`.

    Returns
    -------
    Comparison
        The `ranking` of the fits, and the three `estimators` against the best model's posterior.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> fit = mtpca.MTPCA(1).fit(table)
    >>> normal = mtpca.MTPCA(1, families="gaussian").fit(table)
    >>> bayes.compare({"normal": normal, "inferred": fit}, table).ranking.index.tolist()
    ['inferred', 'normal']
    """
    named, given, rng = _named(fits), idata or {}, generator(random_seed)
    check_count("max_rows", max_rows)
    for name in given.keys() - named.keys():
        raise unknown("fit", name, named)
    _check_comparable([fit.model_ for fit in named.values()])
    sampled: dict[Any, tuple[Posterior, Diagnostics, compat.InferenceData]] = {}
    posteriors, rows, pointwise, loadings = {}, {}, {}, {}
    for name, fit in named.items():
        model = fit.model_
        key = name if name in given else _model_key(model)
        if key not in sampled:
            if name in given:
                posterior = Posterior.of(given[name], model, X, sample_weight)
                diagnostics = diagnose(posterior)
            else:
                # The subset depends on the table alone, so all fits are checked on the same rows.
                observations = Observations.of(model, X, sample_weight, max_rows)
                observations.warn_of_subset()
                posterior, judgement = sample_and_judge(model, observations, rng, **sampling)
                diagnostics = judgement.diagnostics
            groups = compat.groups(posterior.idata)
            if "log_likelihood" not in groups:
                groups["log_likelihood"] = row_log_likelihood(posterior)
            sampled[key] = posterior, diagnostics, compat.assemble(groups)
        posterior, diagnostics, full = posteriors[name] = sampled[key]
        if not np.array_equal(
            posterior.observations.positions, next(iter(sampled.values()))[0].observations.positions
        ):
            raise InputError(
                "The posteriors are of different rows, so they cannot be ranked. Sample them on the same."
            )
        values = compat.group(full, "log_likelihood")["row"].to_numpy()
        relative_ess = min(1.0, float(np.median(rhat_and_ess(values[..., :50])[1])) / values[..., 0].size)
        pointwise[name], k = compat.leave_one_out(full, relative_ess)
        judgement = judge(posterior, model, diagnostics)
        loadings[name] = beside_the_moments(judgement)
        rows[name] = {"unreliable": int((k > UNRELIABLE_K).sum()), "verdict": judgement.verdict()}

    each = pd.DataFrame(pointwise)
    best = str(each.sum().idxmax())
    gaps = each.sub(each[best], axis=0)
    ranking = pd.DataFrame(
        {
            "elpd": each.sum(),
            "se": each.std() * len(each) ** 0.5,
            "difference": gaps.sum(),
            "difference_se": gaps.std() * len(each) ** 0.5,
        }
    ).join(pd.DataFrame.from_dict(rows, orient="index"))
    return Comparison(
        ranking.sort_values("elpd", ascending=False, kind="stable").rename_axis("fit"),
        _estimators(named[best], X, sample_weight, *posteriors[best][:2]),
        {name: entry[2] for name, entry in posteriors.items()},
        loadings[best],
    )


def _named(fits: MTPCA | Sequence[MTPCA] | Mapping[str, MTPCA]) -> dict[str, MTPCA]:
    if isinstance(fits, Mapping):
        named = dict(fits)
    else:
        listed = [fits] if isinstance(fits, MTPCA) else list(fits)
        named = {f"{k + 1}: {fit.method}, d = {fit.n_components_}": fit for k, fit in enumerate(listed)}
    if not named:
        raise InputError("Give at least one fit to compare.")
    return named


def _model_key(model: Model) -> tuple[Any, ...]:
    """What a posterior depends on. The estimator, sparsity and rotation are not among it."""
    noise = (
        model.settings.noise_rule
        if any(block.family.has_units for block in model.schema.blocks)
        else "column"
    )
    columns = tuple((column.name, column.family, column.levels) for column in model.schema.used)
    known = tuple((column.name, column.role, column.levels) for column in model.schema.known)
    return (
        columns,
        known,
        model.settings.size_factor,
        model.settings.n_components,
        noise,
        noise != "column" and model.settings.standardize,
    )


def _check_comparable(models: list[Model]) -> None:
    kinds = [{c.name: c.distribution.discrete for c in model.schema.used} for model in models]
    if uneven := sorted({name for kind in kinds for name in kind.keys() ^ kinds[0].keys()}):
        raise InputError(
            f"Only some of the fits model {listing(uneven)}, so their likelihoods are of different data. "
            "Ignore those columns in all."
        )
    codes = [{c.name: frozenset(c.missing) for c in model.schema.used} for model in models]
    if recoded := [name for name in codes[0] if len({each[name] for each in codes}) > 1]:
        raise InputError(
            f"The fits take different codes as missing in {listing(recoded)}, so their likelihoods are of "
            "different data. Give all the same codes."
        )
    if mixed := [name for name in kinds[0] if len({kind[name] for kind in kinds}) > 1]:
        warn(
            f"Some fits give {listing(mixed)} probabilities and others a density. "
            "The two compare only if the values are whole numbers with a spread well over one."
        )


def _estimators(
    fit: MTPCA, X: Any, sample_weight: Any, posterior: Posterior, diagnostics: Diagnostics
) -> pd.DataFrame:
    rows = {}
    for method in map(METHODS.__getitem__, ["paper"] * (fit.factors is None) + ["moments", "likelihood"]):
        # The paper's estimator puts its own nearest family in place of one that it lacks.
        families = {
            c.name: c.family or "ignore"
            for c in fit.model_.schema.columns
            if c.family is None or c.family in method.families
        }
        if "categorical" in method.families:  # else a label's numeric codes would be read as numbers
            families |= {c.name: "categorical" if c.levels else "gaussian" for c in fit.model_.schema.known}
        noise = None if isinstance(fit.noise, str) and fit.noise not in method.noise_rules else fit.noise
        other = clone(fit).set_params(
            method=method.name, n_components=fit.n_components_, families=families, noise=noise
        )
        try:
            with noting(silent=True):
                model = other.fit(X, sample_weight=sample_weight).model_
        except InputError as error:
            warn(f"The {method.name!r} estimator cannot fit this model. {error}")
            continue
        same = Observations.at(model, X, sample_weight, posterior.observations.positions, model.n_rows)
        found = agreement(posterior, model, same.rows, same.sums)
        # A fit with other families is of another model, so its figures cannot stand for this one's.
        verdict = "differs" if diagnostics.usable else "inconclusive"
        if _model_key(model)[0] == _model_key(posterior.model)[0]:
            verdict = judge(posterior, model, diagnostics).verdict()
        rows[method.name] = {
            "congruence": found.components["congruence"].min(),
            "score_correlation": found.scores["correlation"].min(),
            "gap": found.scores["gap"].max(),
            "verdict": verdict,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")

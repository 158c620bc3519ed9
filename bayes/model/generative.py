"""The generative model in PyMC."""

from __future__ import annotations

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes.model.likelihoods import LIKELIHOODS, beyond_limit
from bayes.model.observations import Observations
from bayes.model.priors import Priors, sized
from bayes.model.scores import standard_normal_scores
from bayes.model.twin import CONSTRAINT, Twin
from mtpca import MTPCA
from mtpca.fitting.parameter_map import CORRELATIONS

DERIVED = ("latent_mean", "factors", "own_parameters", "scores")


class Built(NamedTuple):
    """A model as `model_of` left it, before any extension."""

    digest: str
    observed: tuple[str, ...]


BUILT: WeakKeyDictionary[pm.Model, Built] = WeakKeyDictionary()


def build_model(
    fit: MTPCA,
    X: Any,
    sample_weight: Any = None,
    *,
    priors: Priors | None = None,
    paper_constraint: bool = False,
) -> pm.Model:
    """The fit's model in PyMC, with priors in place of estimates, to sample or to extend.

    `model["scores"]` is (observation, component), and standard normal a priori. W is
    `model["latent_mean"] + model["scores"] @ model["factors"].T` in the columns' own units, plus any
    covariates, exposure and row effect. The rotation is left free. `bayes.sample` aligns it, and turns
    with it any variable of yours that has the dimension "component".

    Stated factors leave only their signs free. `model["factors"]` is then their loadings times the Cholesky
    factor of their correlations, which have an LKJ prior. The scores stay uncorrelated.

    Parameters
    ----------
    fit : MTPCA
        A fitted model.
    X : table
        The table that was fitted.
    sample_weight : array or column name, optional
        The weights that the fit was given. Each row is repeated that often. Survey weights are refused.
    priors : dict, optional
        Distributions that replace the defaults, by name, such as `{"loadings": pm.StudentT.dist(nu=4)}`.
        The manual's page on the posterior lists the names.
    paper_constraint : bool
        Tie each binary column's mean to its variance, as Heinonen and Virta do.

    Returns
    -------
    pymc.Model
        Its observed variables are named by family, and hold only the cells that are not missing.

    Examples
    --------
    >>> import bayes, mtpca
    >>> table = mtpca.datasets.load_pbc()[["albumin", "bili", "copper", "ast"]][:150]
    >>> fit = mtpca.MTPCA(1).fit(table)
    >>> sorted(variable.name for variable in bayes.build_model(fit, table).observed_RVs)
    ['gaussian', 'lognormal']
    """
    return model_of(
        Twin.of(fit.model_, Observations.of(fit.model_, X, sample_weight), priors, paper_constraint)
    )


def model_of(twin: Twin) -> pm.Model:
    coordinates = {
        "variable": twin.model.schema.variable_names,
        "component": twin.model.component_names,
        "observation": twin.observations.labels,
    }
    with pm.Model(coords=coordinates) as model:
        by_known, factors, aux = _parameters(twin, model)
        baseline = pt.dot(twin.known.T, by_known.T)  # μ + Bx, with any log exposure among x
        z = standard_normal_scores(twin, baseline, factors, aux)  # z ~ N(0, I), with any row effect last
        w = baseline + z @ factors.T  # W = μ + Bx + Lz
        _observe(twin, w, aux)  # X_j ~ family_j(W_j)
    BUILT[model] = Built(twin.observations.digest, tuple(variable.name for variable in model.observed_RVs))
    return model


def _parameters(twin: Twin, model: pm.Model) -> tuple[Any, Any, Any]:
    mapping = twin.mapping
    free = pt.concatenate(
        [
            model.register_rv(sized(twin.priors[name], group.stop - group.start), f"free_{name}")
            for name, group in mapping.groups.items()
        ]
    )
    row, column, source = mapping.entries.T
    table = pt.as_tensor(mapping.origin)[row, column].inc(mapping.weights * free[source])
    if CORRELATIONS in mapping.groups:  # L = P chol(Φ)
        root = pt.eye(mapping.n_components)[mapping.correlation_places].set(
            free[mapping.groups[CORRELATIONS]]
        )
        root /= pt.sqrt((root**2).sum(1, keepdims=True))
        table = table[:, mapping.components].set(table[:, mapping.components] @ root)
    mean, factors = table[:, 0], table[:, mapping.slots.factors]
    if mapping.constraint.any():
        tied = np.flatnonzero(mapping.constraint)
        variance = (factors[tied] ** 2).sum(1)
        mean = mean[tied].set(
            pm.Data(CONSTRAINT, mapping.constraint[tied]) * pt.sqrt(variance * (1 + variance))
        )
    coefficients, known = table[:, mapping.slots.coefficients], mapping.like.known
    pm.Deterministic(
        "latent_mean", mean if known is None else mean - coefficients @ known.centre, dims="variable"
    )
    pm.Deterministic("factors", factors[:, : mapping.n_components], dims=("variable", "component"))
    aux = pm.Deterministic("own_parameters", table[:, mapping.slots.aux])
    return pt.concatenate([mean[:, None], coefficients], axis=1), factors, aux


def _observe(twin: Twin, latent: Any, aux: Any) -> None:
    rows, groups = twin.observations.rows, twin.model.schema.groups
    for block, columns, cells in zip(rows.blocks, groups, rows.chunk.cells, strict=True):
        family, seen = block.family, ~np.isnan(cells.with_nan())
        distribution = LIKELIHOODS[family.name]
        if cells.side is not None and cells.side.any():
            (k, row), seen = np.nonzero(cells.side), seen & (cells.side == 0)
            variable, limit = block.variables[k], family.stabilize(cells.values[k, row])
            beyond_limit(
                f"{family.name}_censored", latent[row, variable], aux[variable], limit, cells.side[k, row]
            )
        if family.joint:
            row = np.flatnonzero(seen[0])
            name = f"{family.name}_{twin.model.schema.used.index(columns[0])}"
            distribution(name, latent[row][:, block.variables], None, cells.values.argmax(0)[row])
        else:
            k, row = np.nonzero(seen)
            variable = block.variables[k]
            name = f"{family.name}_{block.n_levels}" if family.ordered else family.name
            distribution(name, latent[row, variable], aux[variable, : block.n_aux], cells.values[k, row])

"""Standard errors from the expected information, as confirmatory analyses of normal columns report them."""

from __future__ import annotations

import numpy as np

from mtpca.analysis.uncertainty.sandwich import Sandwich
from mtpca.data.encoded import EncodedTable
from mtpca.fitting.curvature import covariance_root
from mtpca.model.families.gaussian import Gaussian
from mtpca.model.parameters import Parameters
from mtpca.results.model import Model
from mtpca.support.errors import InputError
from mtpca.support.numerics.arrays import Array


def chosen(model: Model, encoded: EncodedTable, designed: bool, robust: bool | None) -> bool:
    """By default, wherever the columns' covariances are all that their likelihood reads."""
    if robust is not None and not isinstance(robust, bool | np.bool_):
        raise InputError(f"robust must be True, False or None, not {robust!r}.")
    if robust:
        return False
    settings = model.settings
    applies = (
        all(isinstance(block.family, Gaussian) for block in model.schema.blocks)
        and not (designed or (settings.sampling and model.weighted) or settings.paper or settings.sparse)
        and settings.noise_rule == "column"
        and encoded.sums.limits is None
        and np.allclose(encoded.sums.count, encoded.sums.count.max(), rtol=1e-9)
    )
    if robust is not None and not applies:
        raise InputError(
            "robust=False needs Gaussian or lognormal columns, each with its own noise, and no gaps, "
            "censored cells, sparsity, sampling weights, strata or clusters. Leave it out."
        )
    return bool(applies)


def _information(parameters: Parameters, design: Array) -> Array:
    """Of one row, in the entries of the table. `design` holds the second moments of 1 and the covariates."""
    factors, noise, slots = parameters.factors, parameters.noise_variance(), parameters.slots
    deviation = np.sqrt(parameters.total_variance())
    weight = np.linalg.inv((factors @ factors.T + np.diag(noise)) / np.outer(deviation, deviation))
    weight /= np.outer(deviation, deviation)
    weighted, information = weight @ factors, np.zeros(parameters.table.shape * 2)
    known, own, aux = slice(slots.factors.start), slots.factors, slots.aux.start
    information[:, known, :, known] = np.einsum("jk,ab->jakb", weight, design)
    information[:, own, :, own] = np.einsum("jk,ab->jakb", weight, factors.T @ weighted)
    information[:, own, :, own] += np.einsum("jb,ka->jakb", weighted, weighted)
    information[:, own, :, aux] = np.einsum("jk,ka,k->jak", weight, weighted, noise)
    information[:, aux, :, own] = information[:, own, :, aux].transpose(2, 0, 1)
    information[:, aux, :, aux] = weight**2 * np.outer(noise, noise) / 2
    return information.reshape(parameters.table.size, -1)


def covariance(sandwich: Sandwich) -> Array:
    """As `Sandwich.covariance`. Under the model, a column's deviation follows from the free values."""
    mapping, free, sums = sandwich.mapping, sandwich.free, sandwich.sums
    parameters, n_rows, slots = mapping.parameters(free), float(sums.observed.max()), mapping.slots
    design = np.eye(slots.factors.start)
    if sums.known is not None:
        design[1:, 1:] = sums.known.whole.covariance[0]
    root = covariance_root(mapping, free, n_rows * _information(parameters, design), n_rows)[0]
    slopes = np.zeros(mapping.origin.shape)
    slopes[:, slots.factors], slopes[:, slots.aux.start] = parameters.factors, parameters.noise_variance() / 2
    moved = (mapping.jacobian(free) @ root).reshape(*slopes.shape, -1)
    root = np.vstack([root, np.einsum("js,jsm->jm", slopes / parameters.total_variance()[:, None], moved)])
    return root @ root.T

"""Sparse PCA of a covariance matrix (Zou, Hastie and Tibshirani, 2006): the paper's problem (4)."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mtpca.model.kernels import lasso
from mtpca.support.errors import InputError, check_count, warn
from mtpca.support.numerics import eigen
from mtpca.support.numerics.arrays import Array
from mtpca.support.remedies import argument

MAX_SWEEPS = 500
TOLERANCE = 1e-6
# In radians. A longer leap could pass over a change of the variables that are kept.
LONGEST_LEAP = 0.05


class SparseComponents(NamedTuple):
    """What `sparse_pca` returns.

    Attributes
    ----------
    components : array (d, p)
        The loadings. Each row has length one.
    explained_variance : array (d,)
        Each component's variance beyond what the earlier ones explain.

    Examples
    --------
    >>> import mtpca
    >>> components, variances = mtpca.sparse_pca([[4, 0], [0, 1]], 1, n_nonzero=1)
    >>> components.tolist(), variances.round(3).tolist()
    ([[1.0, 0.0]], [4.0])
    """

    components: Array
    explained_variance: Array


def sparse_pca(
    covariance: Any,
    n_components: int,
    n_nonzero: int | Sequence[int] | None = None,
    penalty: float | Sequence[float] | None = None,
    ridge: float | None = None,
) -> SparseComponents:
    """Sparse PCA of a covariance matrix Σ, by the method of Zou, Hastie and Tibshirani (2006).

    It minimises ‖(I − AB')Σ^½‖² + Σ_j ν_j |b_j|₁ + ridge ‖B‖² over B and orthonormal A.

    Parameters
    ----------
    covariance : array (p, p)
        Σ: symmetric and positive semi-definite.
    n_components : int
        The number of components, d.
    n_nonzero : int or list of int, optional
        How many loadings are not zero. Give one number, or one per component.
    penalty : float or list of float, optional
        In place of `n_nonzero`: the lasso penalty ν, or one per component.
    ridge : float, optional
        The default is zero if Σ has full rank, and else its mean diagonal entry, because a lasso alone
        keeps no more variables than the rank.

    Returns
    -------
    SparseComponents
        The `components` and their adjusted `explained_variance`.

    Examples
    --------
    >>> import mtpca
    >>> covariance = [[2.0, 1.0, 0.1], [1.0, 2.0, 0.1], [0.1, 0.1, 1.0]]
    >>> mtpca.sparse_pca(covariance, 1, n_nonzero=2).components.round(2).tolist()
    [[0.71, 0.71, 0.0]]
    """
    root = _checked_root(covariance)
    check_count("n_components", n_components, 1, len(root), "the matrix's order")
    if ridge is not None and not (isinstance(ridge, Real) and 0 <= ridge < np.inf):
        raise InputError(f"ridge must be a number from zero up, not {ridge!r}.")
    counts, penalties = sparsity(n_components, len(root), n_nonzero, penalty)
    if ridge is None:
        ridge = 0.0 if rank(root) == len(root) else default_ridge(root)
    components = sparse_axes(root, n_components, counts, penalties, ridge)
    warn_if_short(components, counts)
    adjusted = np.linalg.qr(root.T @ components.T).R.diagonal() ** 2
    return SparseComponents(components, adjusted)


def _checked_root(covariance: Any) -> Array:
    matrix = np.asarray(covariance, dtype=float)
    if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1] or not np.isfinite(matrix).all():
        raise InputError(
            f"covariance must be a square matrix of finite numbers; this has shape {matrix.shape}."
        )
    values, vectors = np.linalg.eigh(matrix)
    if np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
        raise InputError(
            "covariance must be symmetric. Average it with its transpose if the gap is rounding."
        )
    if values[-1] <= 0 or values[0] < -1e-3 * values[-1]:
        raise InputError(
            f"covariance has the eigenvalue {values[0]:.3g}. Set its negative eigenvalues to zero first."
        )
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]


def sparsity(d: int, p: int, n_nonzero: Any, penalty: Any) -> tuple[list[int | None], list[float]]:
    """A checked count and penalty for each component."""
    if n_nonzero is not None and penalty is not None:
        raise InputError(f"Give {argument('n_nonzero')} or {argument('penalty')}, not both.")
    if n_nonzero is None and penalty is None:
        return [None] * d, [0.0] * d
    name, setting = ("penalty", penalty) if n_nonzero is None else ("n_nonzero", n_nonzero)
    values = list(setting) if np.ndim(setting) else [setting] * d
    if len(values) != d:
        raise InputError(
            f"{name} has {len(values)} values for {d} components. Give one number, or one for each."
        )
    if n_nonzero is not None:
        for value in values:
            check_count(name, value, 1, p, "the number of variables")
        return [int(value) for value in values], [0.0] * d
    if not all(isinstance(value, Real) and 0 <= float(value) < np.inf for value in values):
        raise InputError(f"{argument('penalty')} must hold numbers from zero up, not {penalty!r}.")
    return [None] * d, [float(value) for value in values]


def rank(root: Array) -> int:
    """Of root root', for a root with orthogonal columns."""
    values = (root**2).sum(0)
    return int((values > 1e-10 * values.max()).sum())


def default_ridge(root: Array) -> float:
    return float((root**2).sum() / len(root))


def sparse_axes(
    root: Array,
    d: int,
    counts: list[int | None],
    penalties: list[float],
    ridge: float,
    compiled: bool = False,
    start: Array | None = None,
    sweeps: int = MAX_SWEEPS,
) -> Array:
    """Unit-length sparse loadings, (d, p), of root root'. Its columns are the principal axes, falling.

    The sweeps begin there, or at the loadings `start`.
    """
    _require_some(root[:, :1], [None], [0.0])
    size = default_ridge(root)
    root = root / np.sqrt(size)
    # The trace of a ridge breaks ties between duplicate columns.
    gram = root @ root.T + np.diag(np.full(len(root), ridge / size + 1e-9))
    thresholds = [penalty / size / 2 for penalty in penalties]
    targets = np.linalg.qr(root[:, :d])[0]
    if start is not None:
        targets = eigen.nearest_orthogonal(root @ (root.T @ start.T))
    solve = lasso.compiled_solve() if compiled and len(root) <= lasso.MOST_COMPILED else lasso.solve
    signs = list(np.zeros(targets.T.shape))
    supports: list[bytes] = []
    trail: list[Array] = []
    axes, cycling = np.zeros_like(targets), False
    for _ in range(sweeps):
        loadings = np.empty_like(targets)
        for j, pull in enumerate(targets.T @ root @ root.T):
            count = lasso.SAME_SIGNS if cycling else counts[j] or lasso.NO_COUNT
            loadings[:, j], signs[j], thresholds[j] = solve(gram, pull, signs[j], count, thresholds[j])
        if not (lengths := np.sqrt((loadings**2).sum(0))).all():
            _require_some(loadings, counts, penalties)
        previous, axes = axes, loadings / lengths
        if np.abs(axes - previous).max() < TOLERANCE:
            break
        # A penalty that moves with each sweep can send the supports round in a cycle.
        support = (loadings != 0).tobytes()
        if not supports or support != supports[-1]:
            cycling = cycling or (counts[0] is not None and supports.count(support) >= 2)
            supports.append(support)
            trail.clear()
        targets = eigen.nearest_orthogonal(root @ (root.T @ loadings))
        trail.append(targets)
        if len(trail) == 4:
            targets = _ahead(*trail[1:])
            trail.clear()
    return (axes * eigen.signs(axes)).T + 0.0


def _ahead(first: Array, second: Array, third: Array) -> Array:
    """Where three sweeps are heading, by SQUAREM (Varadhan and Roland, 2008). Alone they take hundreds."""
    step, bend = second - first, third - 2 * second + first
    size = np.linalg.norm(step)
    length = max(size / max(np.linalg.norm(bend), size**2 / LONGEST_LEAP, 1e-300), 1)
    return eigen.nearest_orthogonal(first + 2 * length * step + length**2 * bend)


def _require_some(loadings: Array, counts: list[int | None], penalties: list[float]) -> None:
    for j in np.flatnonzero(~loadings.any(0)):
        if counts[j] is None and penalties[j] > 0:
            raise InputError(
                f"A penalty of {penalties[j]:g} leaves component {j + 1} no loading at all. "
                f"Lower it, or ask for a count with {argument('n_nonzero')}."
            )
        raise InputError(
            f"There is no variance left for a sparse component {j + 1}. Ask for fewer components."
        )


def warn_if_short(components: Array, counts: list[int | None]) -> None:
    for j, (count, found) in enumerate(zip(counts, np.count_nonzero(components, axis=1), strict=True)):
        if count is not None and found < count:
            warn(
                f"Only {found} variables covary with component {j + 1}, "
                f"so it cannot have {count} non-zero loadings."
            )

"""Batched linear algebra that behaves alike on every array library."""

import array_api_compat as compat
import numpy as np

from gpuoa_backends.arrays import Array, namespace

CUPY_BATCHED_SOLVE_LIMIT = 256  # above it, cupy.linalg.solve loops over the stack in Python
_SMALLEST_HALVED, _LONG_STACK = 24, 40


def inverse(matrices: Array) -> Array:
    """Inverses of a stack (..., n, n). A singular matrix may raise or give nonsense."""
    return namespace(matrices).linalg.inv(matrices)


def solve(matrices: Array, right: Array) -> Array:
    """x with `matrices @ x == right`, for (..., n, n) and (..., n, k) of equal batch shape."""
    xp = namespace(matrices, right)
    if compat.is_cupy_namespace(xp) and matrices.shape[-1] > CUPY_BATCHED_SOLVE_LIMIT:
        return xp.linalg.inv(matrices) @ right
    return xp.linalg.solve(matrices, right)


def inverse_root(matrices: Array) -> Array:
    """W with Wᵀ W = M⁻¹, for a stack of symmetric positive definite M: L⁻¹ of M = L Lᵀ."""
    if not matrices.shape[-1]:
        return matrices
    if not compat.is_numpy_array(matrices):
        return inverse(namespace(matrices).linalg.cholesky(matrices))
    root = np.zeros(matrices.shape, matrices.dtype)
    _invert_by_halves(matrices, root)
    return root


def _invert_by_halves(matrices: np.ndarray, root: np.ndarray) -> None:
    """LAPACK runs at a fraction of the rate of a matrix product, so most work goes to products."""
    size = matrices.shape[-1]
    if size <= _SMALLEST_HALVED:
        _invert_lower(np.linalg.cholesky(matrices), root)
        return
    head, tail = slice(size // 2), slice(size // 2, None)
    first, last = root[..., head, head], root[..., tail, tail]
    _invert_by_halves(matrices[..., head, head], first)
    link = matrices[..., tail, head] @ first.mT
    _invert_by_halves(matrices[..., tail, tail] - link @ link.mT, last)
    np.matmul(-last, link @ first, out=root[..., tail, head])


def _invert_lower(lower: np.ndarray, out: np.ndarray) -> None:
    """A long stack goes row by row, all matrices at once; `out` holds zeros."""
    size = lower.shape[-1]
    if lower.size < _LONG_STACK * size**2:
        out[...] = np.linalg.inv(lower)
        return
    pivots = 1 / np.einsum("...ii->...i", lower)
    np.einsum("...ii->...i", out)[...] = pivots
    lower *= -pivots[..., None]
    for n in range(1, size):
        np.matmul(lower[..., n : n + 1, :n], out[..., :n, :n], out=out[..., n : n + 1, :n])


def column_dot(first: Array, second: Array) -> Array:
    """Σ first × second down the columns of (..., n, k); the arguments broadcast."""
    if compat.is_numpy_array(first):  # one pass and no temporary
        return np.einsum("...ij,...ij->...j", first, second)
    return namespace(first, second).sum(first * second, axis=-2)

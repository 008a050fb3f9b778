"""Batched linear algebra that behaves alike on every array library."""

import array_api_compat as compat
import numpy as np

from gpuoa_backends.arrays import Array, namespace

CUPY_BATCHED_SOLVE_LIMIT = 256  # above it, cupy.linalg.solve loops over the stack in Python
_SMALLEST_HALVED = 24


def inverse(matrices: Array) -> Array:
    """Inverses of a stack (..., n, n). A singular matrix may raise or give nonsense."""
    return namespace(matrices).linalg.inv(matrices)


def solve(matrices: Array, right: Array) -> Array:
    """x with `matrices @ x == right`, for (..., n, n) and (..., n, k) of equal batch shape."""
    xp = namespace(matrices, right)
    if compat.is_cupy_namespace(xp) and matrices.shape[-1] > CUPY_BATCHED_SOLVE_LIMIT:
        return xp.linalg.inv(matrices) @ right
    return xp.linalg.solve(matrices, right)


def inverse_positive(matrices: Array) -> Array:
    """Inverses of a stack of symmetric positive definite matrices.

    LAPACK inverts at a fraction of the rate of a matrix product, so for NumPy the work is turned
    into products by halving: the inverse follows from those of a block and its Schur complement.
    """
    size = matrices.shape[-1]
    if size <= _SMALLEST_HALVED or not compat.is_numpy_array(matrices):
        return inverse(matrices) if size else matrices
    head, tail = slice(size // 2), slice(size // 2, None)
    first = inverse_positive(matrices[..., head, head])
    link = first @ matrices[..., head, tail]
    last = inverse_positive(matrices[..., tail, tail] - matrices[..., tail, head] @ link)
    corner = link @ last
    result = np.empty_like(matrices)
    np.add(first, corner @ link.mT, out=result[..., head, head])
    np.negative(corner, out=result[..., head, tail])
    result[..., tail, head] = result[..., head, tail].mT
    result[..., tail, tail] = last
    return result


def column_dot(first: Array, second: Array) -> Array:
    """Σ first × second down the columns of (..., n, k); the arguments broadcast."""
    if compat.is_numpy_array(first):  # one pass and no temporary
        return np.einsum("...ij,...ij->...j", first, second)
    return namespace(first, second).sum(first * second, axis=-2)

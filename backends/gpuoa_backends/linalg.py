"""Batched linear algebra that behaves alike on every array library."""

import array_api_compat as compat

from gpuoa_backends.arrays import Array, namespace

CUPY_BATCHED_SOLVE_LIMIT = 256  # above it, cupy.linalg.solve loops over the stack in Python


def inverse(matrices: Array) -> Array:
    """Inverses of a stack (..., n, n). A singular matrix may raise or give nonsense."""
    return namespace(matrices).linalg.inv(matrices)


def solve(matrices: Array, right: Array) -> Array:
    """x with `matrices @ x == right`, for (..., n, n) and (..., n, k) of equal batch shape."""
    xp = namespace(matrices, right)
    if compat.is_cupy_namespace(xp) and matrices.shape[-1] > CUPY_BATCHED_SOLVE_LIMIT:
        return xp.linalg.inv(matrices) @ right
    return xp.linalg.solve(matrices, right)

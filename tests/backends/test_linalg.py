import numpy as np
import pytest

from gpuoa_backends import solve, to_host
from gpuoa_backends.linalg import column_dot, inverse_root


def smooth_covariances(count, size):
    """With a condition number of some millions, as a dense network's have."""
    places = np.random.default_rng(0).random((count, size, 2))
    apart = ((places[:, :, None] - places[:, None]) ** 2).sum(axis=-1)
    return np.exp(-apart / 0.3) + 1e-5 * np.eye(size)


@pytest.mark.parametrize(("count", "size"), [(3, 0), (3, 1), (60, 17), (2, 25), (50, 65), (2, 300)])
def test_the_inverse_root_keeps_its_figures(backend, count, size):
    matrices = smooth_covariances(count, size)
    root = to_host(inverse_root(backend.asarray(matrices)))
    np.testing.assert_allclose(root @ matrices @ root.mT, [np.eye(size)] * count, atol=1e-7)
    np.testing.assert_allclose(np.triu(root, 1), 0, atol=1e-7)


@pytest.mark.parametrize("size", [5, 300])
def test_solve_on_both_sides_of_cupys_batch_limit(backend, size):
    matrices, right = smooth_covariances(2, size) + np.eye(size), np.ones((2, size, 3))
    found = to_host(solve(backend.asarray(matrices), backend.asarray(right)))
    np.testing.assert_allclose(matrices @ found, right)


def test_column_dot_broadcasts(backend):
    first, second = np.arange(24.0).reshape(2, 3, 4), np.arange(3.0)[:, None]
    found = column_dot(backend.asarray(first), backend.asarray(second))
    np.testing.assert_array_equal(to_host(found), (first * second).sum(axis=1))

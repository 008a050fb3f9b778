import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from gpuoa.earth.interpolation import bicubic, bicubic_mesh, bilinear
from gpuoa_backends import to_host

PRECISIONS = pytest.mark.parametrize(("precision", "atol"), [("float64", 1e-9), ("float32", 1e-3)])


def cubic(row, column):
    return row**3 - 2 * row * column**2 + column**3 / 3


@PRECISIONS
def test_bicubic_is_exact_for_cubics_up_to_the_edges(backend, precision, atol):
    rows, columns = np.linspace(0, 5, 12), np.linspace(0, 6, 9)
    mesh = np.meshgrid(rows, columns, indexing="ij")
    field = cubic(*np.indices((6, 7), float)) * np.array([1.0, -1.0])[:, None, None]
    for interpolate, positions in ((bicubic, mesh), (bicubic_mesh, (rows, columns))):
        found = interpolate(*(backend.asarray(one, precision) for one in (field, *positions)))
        assert to_host(found).dtype == precision
        np.testing.assert_allclose(to_host(found), [cubic(*mesh), -cubic(*mesh)], atol=atol)


@PRECISIONS
@pytest.mark.parametrize("periodic", [False, True])
def test_bilinear_agrees_with_scipy(backend, precision, atol, periodic):
    random = np.random.default_rng(0)
    field, row, column = random.random((5, 8)), random.uniform(0, 4, 50), random.uniform(-2, 9, 50)
    arrays = (backend.asarray(one, precision) for one in (field, row, column))
    mode = "grid-wrap" if periodic else "nearest"
    expected = map_coordinates(field, [row, column], order=1, mode=mode)
    np.testing.assert_allclose(to_host(bilinear(*arrays, periodic=periodic)), expected, atol=atol)


def test_a_point_of_the_grid_ignores_the_gaps_beside_it(backend):
    field = np.full((3, 2), np.nan)
    field[1, 1] = 7
    one = backend.asarray([1.0])
    assert to_host(bicubic(backend.asarray(field), one, one)).tolist() == [7]

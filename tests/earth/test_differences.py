import numpy as np
import pytest

from gpuoa.earth.differences import Differences
from gpuoa.earth.grid import Grid
from gpuoa.earth.sphere import RADIUS_KM, east_north, position
from gpuoa.errors import DataWarning, InputError
from gpuoa_backends import select, to_host

RADIUS = RADIUS_KM * 1000
POLAR = {
    "grid_mapping_name": "polar_stereographic",
    "latitude_of_projection_origin": 90.0,
    "straight_vertical_longitude_from_pole": -105.0,
    "standard_parallel": 60.0,
    "earth_radius": RADIUS,
}
GRIDS = {
    "regional": Grid.latlon(75, 140, 20, 60, 1),
    "date line": Grid.latlon(150, -150, -60, -20, 1),
    "global": Grid.latlon(0, 360, -90, 90, 1.5),
    "uneven": Grid(20 + 40 * np.linspace(0.5, 1, 41) ** 2, np.arange(40.0)),
    "lambert": Grid.named("tsao"),
    "southern lambert": Grid.lambert(
        columns=30, rows=20, step=100, lat=-35, lon=140, parallels=(-30, -60)
    ),
    "polar": Grid(np.arange(-9.5, 10) * 1e5, np.arange(-9.5, 10) * 1e5, POLAR),
}
FORM = np.array([[1.0, 0.4, -0.7], [0.4, -0.3, 0.5], [-0.7, 0.5, -0.7]])  # symmetric, trace 0


def harmonic(grid):
    """The spherical harmonic r·FORM·r of degree 2, with its gradient and deformation."""
    r, (east, north) = position(grid.lat, grid.lon), east_north(grid.lat, grid.lon)

    def form(a, b):
        return np.sum(a @ FORM * b, axis=-1)

    gradient = 2 * form(r, east) / RADIUS, 2 * form(r, north) / RADIUS
    stretching = 2 * (form(east, east) - form(north, north)) / RADIUS**2
    return form(r, r), gradient, (stretching, 4 * form(east, north) / RADIUS**2)


def assert_close(found, expected, scale):
    assert np.abs(to_host(found) - expected).max() < 0.04 * scale
    assert np.abs(to_host(found) - expected).mean() < 0.004 * scale


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("name", GRIDS)
def test_derivatives_of_a_spherical_harmonic(backend, name, precision):
    grid = GRIDS[name]
    field, (u, v), (stretching, shearing) = harmonic(grid)
    laplacian, first, second = -6 * field / RADIUS**2, 3 / RADIUS, 8 / RADIUS**2
    differences = Differences(grid, backend, precision)
    on_field, on_u, on_v = (backend.asarray(one[None], precision) for one in (field, u, v))

    for found, expected in zip(differences.gradient(on_field), (u, v), strict=True):
        assert found.dtype == on_field.dtype
        assert_close(found, expected, first)
    assert_close(differences.advection(on_field, on_u, on_v), -(u * u + v * v), first**2)
    if precision == "float64" or name != "global":  # rounding swamps the short rows near a pole
        assert_close(differences.laplacian(on_field), laplacian, second)
    assert_close(differences.divergence(on_u, on_v), laplacian, second)
    assert_close(differences.vorticity(-on_v, on_u), laplacian, second)
    parts = differences.kinematics(on_u, on_v)
    for found, expected in zip(parts, (laplacian, 0, stretching, shearing), strict=True):
        assert_close(found, expected, second)


def test_a_gap_spreads_only_to_its_neighbours():
    grid = GRIDS["regional"]
    field = harmonic(grid)[0]
    field[10, 10] = np.nan
    assert np.isnan(Differences(grid, select("numpy")).laplacian(field)).sum() == 5


def test_a_grid_of_two_rows_is_refused():
    with pytest.raises(InputError, match="at least 3 x 3"):
        Differences(Grid.latlon(0, 10, 0, 1), select("numpy"))


def test_a_projection_that_distorts_shapes_is_named():
    mapping = {
        "grid_mapping_name": "lambert_azimuthal_equal_area",
        "longitude_of_projection_origin": 10.0,
        "latitude_of_projection_origin": 52.0,
    }
    axis = np.arange(4) * 1e5
    with pytest.warns(DataWarning, match="equal_area projection is not conformal"):
        Differences(Grid(axis, axis, mapping), select("numpy"))

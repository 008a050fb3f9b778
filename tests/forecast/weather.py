"""Made-up grids for the tests of forecasts, rain and diagnostics."""

import numpy as np
import xarray as xr

from gpuoa.earth import thermodynamics as air
from gpuoa.earth.grid import Grid
from gpuoa.earth.sphere import bearing, distance
from gpuoa.variables import ATTRIBUTES

LEVELS = np.array([1000.0, 850, 700, 500, 400, 300, 250, 200, 150, 100])
TROPICAL = np.array([300.0, 290.5, 282, 266.5, 256, 241, 231, 220, 208, 197])
REGION = Grid.latlon(110, 130, 20, 40, 2)


def dataset(grid, levels, **fields):
    """Fields that broadcast to (time, level, y, x), twelve hours apart."""
    shape = np.broadcast_shapes((1, len(levels), *grid.shape), *map(np.shape, fields.values()))
    times = np.datetime64("1985-05-28T00", "s") + np.arange(shape[0]) * np.timedelta64(12, "h")
    mapping = {"grid_mapping": "crs"} if grid.mapping else {}
    variables = {
        name: (
            ("time", "level", *grid.dims),
            np.broadcast_to(values, shape).copy(),
            ATTRIBUTES.get(name, {}) | mapping,
        )
        for name, values in fields.items()
    }
    level = ("level", np.asarray(levels, float), ATTRIBUTES["level"])
    return xr.Dataset(variables, grid.coords() | {"time": times, "level": level})


def low_in_westerlies(grid, lat, lon, depth=120.0):
    """500 hPa heights: a round low in a westerly of about 15 m/s."""
    away = distance(grid.lat, grid.lon, np.float64(lat), np.float64(lon))
    slope = 1250 * np.sin(np.radians(grid.lat)) ** 2
    return 6000 - 0.8 * slope - depth * np.exp(-((away / 700) ** 2))


def monsoon(grid=REGION, *, inflow=(1.0,), t=TROPICAL, depression=3.0):
    """Moist air that converges low down on 30N 120E and spreads aloft; one time per `inflow`."""
    centre = np.float64(30), np.float64(120)
    away = distance(grid.lat, grid.lon, *centre)
    inward = np.radians(bearing(grid.lat, grid.lon, *centre))
    profile = ((LEVELS - 550) / 450)[:, None, None]
    speed = np.reshape(inflow, (-1, 1, 1, 1)) * profile * away / 100 * np.exp(-((away / 900) ** 2))
    t = np.asarray(t)[:, None, None]
    td = t - depression - (1000 - LEVELS[:, None, None]) / 100
    return dataset(grid, LEVELS, t=t, td=td, u=speed * np.sin(inward), v=speed * np.cos(inward))


def with_humidity(fields, name):
    """The same air, its dew point replaced by `q` or `rh`."""
    t, td, pressure = fields.t.values, fields.td.values, fields.level.values[:, None, None]
    values = air.specific_humidity(td, pressure) if name == "q" else air.relative_humidity(t, td)
    return fields.drop_vars("td").assign({name: (fields.t.dims, values)})

"""The standard workload: 180 stations, 66 x 41 points, 10 levels, 1,460 cases with gaps."""

import xarray as xr

from gpuoa.earth.grid import Grid
from gpuoa.simulate.network import random_stations, sample_soundings

REGION = (75, 140, 20, 60)
GRID = Grid.latlon(*REGION, step=1)
LEVELS = (1000, 850, 700, 500, 400, 300, 250, 200, 150, 100)
STATIONS = 180
CASES = 1460


def soundings(cases: int = CASES) -> xr.Dataset:
    """Six-hourly simulated soundings; 12 % of them and 2 % of the other values are missing."""
    times = xr.date_range("2001-01-01", periods=cases, freq="6h").values
    lat, lon = random_stations(STATIONS, REGION, seed=0)
    return sample_soundings(lat, lon, times, LEVELS, absent=0.12, gaps=0.02, seed=0)

"""Every kernel on one back end, against NumPy in float64, on simulated weather."""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import gpuoa
from gpuoa.simulate.errors import plant_errors
from gpuoa.simulate.lows import Season
from gpuoa.simulate.network import random_stations, sample_soundings
from gpuoa_backends import Backend, select

_REGION = (100, 140, 18, 46)
_LEVELS = (1000, 850, 700, 500, 400, 300, 250, 200)
# Of the range of a variable. Some results are stored in float32, whatever the arithmetic.
_TOLERANCE = {"float64": 2e-5, "float32": 1e-3}

Work = Callable[..., xr.Dataset | pd.DataFrame]  # takes `backend`


@dataclass(frozen=True)
class Trial:
    """`difference` is the largest from NumPy's float64 result, over the range of its variable."""

    name: str
    difference: float
    tolerance: float
    seconds: float
    numpy_seconds: float

    @property
    def passed(self) -> bool:
        return self.difference <= self.tolerance


def trials(backend: Backend, times: int) -> Iterator[Trial]:
    """A device runs each kernel twice and the second is timed, since the first compiles."""
    with warnings.catch_warnings(action="ignore", category=gpuoa.DataWarning):
        for name, work, precisions in _kernels(times):
            expected, reference = _timed(work, select("numpy"))
            for precision in precisions:
                variant = work if precision == "float64" else partial(work, precision=precision)
                for _ in range(1 if backend.name == "numpy" else 2):
                    found, spent = _timed(variant, backend)
                label = name if precision == "float64" else f"{name}, {precision}"
                apart = difference(found, expected)
                yield Trial(label, apart, _TOLERANCE[precision], spent, reference)


def difference(found: Any, expected: Any) -> float:
    """Infinite if the shapes or the gaps differ, or if nothing is there to compare."""
    apart = []
    for name in expected:
        one, other = np.asarray(found[name]), np.asarray(expected[name])
        if other.dtype.kind != "f":
            continue
        if one.shape != other.shape or (np.isnan(one) != np.isnan(other)).any():
            return np.inf
        if (known := np.isfinite(other)).any():
            apart.append(np.abs(one - other)[known].max() / (np.ptp(other[known]) or 1))
    return float(np.max(apart)) if apart else np.inf


def _timed(work: Work, backend: Backend) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(backend=backend), time.perf_counter() - start


def _kernels(times: int) -> Iterator[tuple[str, Work, tuple[str, ...]]]:
    when = xr.date_range("2001-06-01", periods=times, freq="12h").values
    places, grid = random_stations(60, _REGION), gpuoa.Grid.latlon(*_REGION, step=2)
    soundings = sample_soundings(*places, when, _LEVELS, absent=0.12, gaps=0.02)
    analyse = partial(gpuoa.analyze, soundings, grid, qc=False)
    methods = {
        "box OI": gpuoa.BoxOI(),
        "box OI in several boxes": gpuoa.BoxOI(box_stations=40),
        "local OI": gpuoa.LocalOI(),
        "Barnes": gpuoa.Barnes(),
        "Cressman": gpuoa.Cressman(),
    }
    for name, method in methods.items():
        yield name, partial(analyse, method=method), tuple(_TOLERANCE)
    fields, season = analyse(errors=False, backend="numpy"), Season(days=max(times // 2, 10))
    grids = season.fields()
    tracks = gpuoa.find_lows(grids, backend="numpy")
    forecast = gpuoa.forecast_heights(fields, hours=12, backend="numpy")
    others: dict[str, Work] = {
        "Hu's scheme": partial(analyse, method=gpuoa.Cressman(scheme="hu")),
        "neighbouring times": partial(analyse, background="neighbours", errors=False),
        "checks": partial(gpuoa.check, plant_errors(soundings)[0]),
        "lows": partial(gpuoa.find_lows, grids),
        "composites": partial(gpuoa.composite_lows, tracks, grids),
        "barotropic forecast": partial(gpuoa.forecast_heights, fields),
        "Fjørtoft forecast": partial(gpuoa.forecast_heights, fields, method="fjortoft"),
        "convective rain": partial(gpuoa.convective_rain, fields),
        "signs of convection": partial(gpuoa.diagnose, fields),
        "checklist": partial(gpuoa.checklist, fields),
        "verification": lambda backend: (
            gpuoa.verify_forecast(forecast, fields, backend=backend).scores
        ),
    }
    for name, work in others.items():
        yield name, work, ("float64",)

"""Ship, aircraft, satellite and thickness reports as observations of an analysis's levels."""

from dataclasses import dataclass

import numpy as np

from gpuoa.analysis.box import tables
from gpuoa.analysis.observations import Observations, Reports
from gpuoa.earth.sphere import GRAVITY
from gpuoa.earth.thermodynamics import GAS_CONSTANT

_BEYOND = 0.05  # in ln p: a report this far past the last level still counts as on it
_BAND = 3.0  # degrees of latitude

# Standard deviations. A ship's are those of the stations.
_ERRORS = {
    "aircraft": {"z": 40.0, "u": 3.0, "v": 3.0, "t": 1.2, "td": 4.0},
    "satellite": {"z": 40.0, "u": 5.0, "v": 5.0, "t": 2.0, "td": 5.0},
}
_LAYER_ERROR = 1.5  # K, in the mean temperature that a thickness stands for
_BETWEEN = {"z": 60.0, "u": 20.0, "v": 20.0, "t": 8.0, "td": 25.0}  # per unit ln p from a level


@dataclass(frozen=True)
class ReportRows:
    """One value a row: `value` observes `operator` (level,) times the profile of a component."""

    case: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    component: np.ndarray
    operator: np.ndarray
    value: np.ndarray
    error: np.ndarray
    ship: np.ndarray  # whether a station's errors come on top of `error`


def report_rows(reports: Reports, names: tuple[str, ...], levels: np.ndarray) -> ReportRows:
    """Linear in ln p between levels, about the standard atmosphere; those outside are left out."""
    operator, away = _interpolation(reports.level, levels)
    kinds = [reports.kind == kind for kind in _ERRORS]
    ship = ~np.any(kinds, axis=0)
    columns = []
    for component, name in enumerate(names):
        value = reports.values[name] - _bend(name, reports.level, operator, levels)
        error = np.select(kinds, [errors[name] for errors in _ERRORS.values()], 0)
        least = 1e-3 * tables.observation_error(name, reports.level)
        columns.append(
            (component, operator, value, np.hypot(error + least, _BETWEEN[name] * away), ship)
        )
    if names[0] == "z":
        top = np.where(reports.top < reports.level, reports.top, np.nan)
        above, top_away = _interpolation(top, levels)
        bend = _bend("z", top, above, levels) - _bend("z", reports.level, operator, levels)
        error = _LAYER_ERROR * GAS_CONSTANT / GRAVITY * np.log(reports.level / top)
        error = np.hypot(error, _BETWEEN["z"] * np.hypot(away, top_away))
        columns.append(
            (0, above - operator, reports.values["thickness"] - bend, error, ship & False)
        )
    count = reports.case.size
    component, operators, value, error, ship = zip(*columns, strict=True)
    places = [np.tile(one, len(columns)) for one in (reports.case, reports.lat, reports.lon)]
    fields = [
        *places,
        np.repeat(component, count),
        *map(np.concatenate, (operators, value, error, ship)),
    ]
    usable = np.isfinite(fields[1] + fields[2] + fields[5] + fields[6])
    return ReportRows(*(one[usable] for one in fields))


def stand_ins(
    observations: Observations, names: tuple[str, ...], run: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Means of the reports by latitude band, on their nearest level, where no station has the variable.

    They give the background something to stand on. Latitudes (band,), and values (time, level,
    component, band).
    """
    lat, levels = np.arange(-90 + _BAND / 2, 90, _BAND), observations.levels
    shape = (observations.times.size, levels.size, lat.size)
    means = np.full((*shape[:2], len(names), lat.size), np.nan)
    if (reports := observations.reports) is not None:
        operator, away = _interpolation(reports.level, levels)
        level = np.nan_to_num(operator).argmax(axis=1)
        band = np.abs(np.nan_to_num(reports.lat)[:, None] - lat).argmin(axis=1)
        cell = np.ravel_multi_index((reports.case, level, band), shape)
        for component, name in enumerate(names):
            value = reports.values[name] - _bend(
                name, reports.level, np.eye(levels.size)[level], levels
            )
            known = np.isfinite(value + away + reports.lat)
            count = np.bincount(cell[known], minlength=np.prod(shape)).reshape(shape)
            total = np.bincount(cell[known], value[known], count.size).reshape(shape)
            needed = (count > 0) & np.isnan(observations.values[name]).all(axis=-1, keepdims=True)
            means[:, :, component] = total / np.where(needed, count, np.nan)
    return lat, means[:, run]


def _interpolation(pressure: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights (report, level), and the ln p to the nearest level: NaN outside the levels."""
    height, heights = -np.log(pressure), -np.log(levels)
    weights = np.stack([np.interp(height, heights, unit) for unit in np.eye(levels.size)], axis=1)
    inside = (height >= heights[0] - _BEYOND) & (height <= heights[-1] + _BEYOND)
    return weights, np.where(inside, np.abs(height[:, None] - heights).min(axis=1), np.nan)


def _bend(name: str, pressure: np.ndarray, operator: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """By how much the standard atmosphere at a pressure exceeds its interpolated value."""
    return _standard(name, pressure) - operator @ _standard(name, levels)


def _standard(name: str, pressure: np.ndarray) -> np.ndarray:
    if name in ("u", "v"):
        return 0 * pressure
    t = np.maximum(288.15 * (pressure / 1013.25) ** 0.190263, 216.65)
    return (
        (288.15 - t) / 0.0065 + 6341.6 * np.log(np.maximum(226.32 / pressure, 1))
        if name == "z"
        else t
    )

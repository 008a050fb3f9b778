"""Ships, aircraft and satellite winds as extra stations, for methods that work level by level."""

import itertools
from dataclasses import replace

import numpy as np

from gpuoa.analysis.observations import Observations, Reports
from gpuoa.earth.sphere import wrap
from gpuoa.errors import warn

NEAR_LEVEL = 0.03  # in ln p, about 200 m: a wind this near a level counts as being on it
_EXTRA_STATIONS = 256  # that the times of one run may add


def join_reports(observations: Observations) -> Observations:
    """The reports as further stations, one for each time and square degree that holds any.

    Reports in one square are averaged, so that a busy airway does not outvote the soundings.
    """
    if observations.reports is None:
        return observations
    reports, level = _usable(observations.reports, observations.levels)
    lon = wrap(reports.lon)
    squares = np.stack([reports.case, np.floor(reports.lat), np.floor(lon)], axis=1)
    squares, station = np.unique(squares, axis=0, return_inverse=True)
    shape = (observations.times.size, observations.levels.size, len(squares))
    cell = np.ravel_multi_index((reports.case, level, station), shape)
    values = {
        name: np.concatenate(
            [field, _means(reports.values[name], cell, np.prod(shape)).reshape(shape)], axis=-1
        )
        for name, field in observations.values.items()
    }
    lat = np.append(observations.lat, _means(reports.lat, station, len(squares)))
    lon = np.append(observations.lon, _means(lon, station, len(squares)))
    return replace(observations, lat=lat, lon=lon, values=values, reports=None)


def report_runs(observations: Observations) -> list[slice]:
    """Runs of times that are analysed together, short enough that few stations are added."""
    count = observations.times.size
    if observations.reports is None or not count:
        return [slice(0, count)]
    reports = observations.reports
    places = np.unique(np.stack([reports.case, reports.lat, reports.lon], axis=1), axis=0)
    run = np.cumsum(np.bincount(places[:, 0].astype(int), minlength=count)) // _EXTRA_STATIONS
    edges = [0, *(np.flatnonzero(np.diff(run)) + 1).tolist(), count]
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def warn_of_unused_reports(observations: Observations, method: str) -> None:
    """Say how many reports `join_reports` has no place for."""
    if observations.reports is None:
        return
    total = observations.reports.case.size
    if unused := total - _usable(observations.reports, observations.levels)[1].size:
        warn(
            f"{method} leaves out {unused:,} of {total:,} ship, aircraft and satellite reports: "
            "box-oi can use thicknesses and reports between levels"
        )


def _usable(reports: Reports, levels: np.ndarray) -> tuple[Reports, np.ndarray]:
    """Reports on a level, and the winds of those near one, each with the index of its level."""
    offsets = np.abs(np.log(reports.level[:, None] / levels))
    offset = offsets.min(axis=1)
    values = {
        name: np.where(offset <= (NEAR_LEVEL if name in ("u", "v") else 1e-4), column, np.nan)
        for name, column in reports.values.items()
        if name != "thickness"
    }
    kept = np.isfinite(list(values.values())).any(axis=0) & np.isfinite(reports.lat + reports.lon)
    return replace(reports, values=values).take(kept), offsets.argmin(axis=1)[kept]


def _means(values: np.ndarray, group: np.ndarray, count: int | np.integer) -> np.ndarray:
    known = np.isfinite(values)
    sizes = np.bincount(group[known], minlength=count)
    return np.bincount(group[known], values[known], count) / np.where(sizes, sizes, np.nan)

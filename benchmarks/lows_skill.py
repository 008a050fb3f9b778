"""How many of the lows in simulated seasons are found: on grids, and through sounding networks.

The seasons are those of `gpuoa.simulate.lows`, 90° wide across the date line, with noise and
decoys. On grids, eight of 90 days are pooled, half in each hemisphere. One of 60 days is then
observed from 500 to 200 hPa and analysed on a 2.5° grid with the default method and checks.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import gpuoa
from benchmarks.measure import Row
from gpuoa.earth.sphere import RADIAN, RADIUS_KM
from gpuoa.simulate.lows import Season
from gpuoa.simulate.trial import Skill, observe

_FIELDS = {"height and wind": "ztuv", "height": "zt", "wind": "tuv"}
# Stations, then aircraft and satellite reports at each time, and the kinds that are analysed.
_NETWORKS = (
    (200, 0, 0, "T"), (100, 0, 0, "T"), (30, 0, 0, "T"),
    (30, 50, 150, "T"), (30, 50, 150, "S"), (30, 50, 150, "C"),
)  # fmt: skip


def run() -> Iterator[Row]:
    yield from _on_grids()
    yield from _through_networks()


def _on_grids() -> Iterator[Row]:
    seasons = [
        Season(west=157.5, south=bool(n % 2), seed=20 + n, start=f"{2001 + n}-06-01")
        for n in range(8)
    ]
    truth = pd.concat([one.truth.assign(track=one.truth["track"] + one.start) for one in seasons])
    for step in (2.5, 1):
        found: dict[str, list[pd.DataFrame]] = {label: [] for label in _FIELDS}
        for season in seasons:
            fields = season.fields(step)
            for label, names in _FIELDS.items():
                found[label].append(gpuoa.find_lows(fields[list(names)]))
        for label, parts in found.items():
            skill = Skill.of(pd.concat(parts), truth)
            near = np.mean(skill.error <= step * RADIUS_KM * RADIAN / 4)
            detail = f"{skill}; {near:.1%} within a quarter step"
            yield Row(
                f"Lows found at {step:g}° by {label}", 100 * skill.found, "%", 95, detail=detail
            )


def _through_networks() -> Iterator[Row]:
    season = Season(days=60, seed=20)
    grid = gpuoa.Grid.latlon(*season.region, step=2.5)
    for stations, aircraft, satellite, kinds in _NETWORKS:
        reports = observe(season, stations, aircraft=aircraft, satellite=satellite)
        with warnings.catch_warnings(action="ignore", category=gpuoa.DataWarning):  # S has no core
            analysis = gpuoa.analyze(reports, grid, kinds=kinds, errors=False)
            skill = Skill.of(gpuoa.find_lows(analysis), season.truth)
        what = f"Lows found through {stations} stations" + f" and other reports, {kinds}" * bool(
            satellite
        )
        yield Row(what, 100 * skill.found, "%", detail=str(skill))

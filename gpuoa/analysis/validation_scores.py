"""Errors at withheld stations: their sums, their scores, and how they print."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from gpuoa.errors import unknown
from gpuoa.variables import VARIABLES

SCORED = (*VARIABLES, "wind")
SUMS = ("count", "error", "size", "square", "within")
HEADINGS = {"z": "Height, m", "t": "Temperature, K", "td": "Dew point, K", "wind": "Wind, m/s"}

_AXES = ("level", "station")
_WORST = 5  # stations that are printed

Values = Mapping[str, np.ndarray]


def error_sums(reported: Values, predictions: Sequence[Values]) -> np.ndarray:
    """Sums over time, (sum, method, variable, level, station), of values (time, level, station).

    A report counts only if every method predicts it, so that all face the same test.
    """
    error = np.array([[one[name] - reported[name] for name in VARIABLES] for one in predictions])
    none = np.full_like(reported["z"], np.nan)
    spread = np.array(
        [[one.get(f"{name}_error", none) for name in VARIABLES] for one in predictions]
    )
    within = np.where(np.isnan(spread), np.nan, np.abs(error) <= spread)
    wind = [VARIABLES.index(name) for name in "uv"]
    size = np.hstack([np.abs(error), np.linalg.norm(error[:, wind], axis=1, keepdims=True)])
    error = np.hstack([error, size[:, -1:] * np.nan])  # a length has no sign
    within = np.hstack([within, within[:, wind].mean(axis=1, keepdims=True)])
    shared = np.isfinite(size).all(axis=0)
    terms = np.ones_like(size), error, size, size**2, within
    return np.stack([np.sum(term, axis=2, where=shared) for term in terms])


@dataclass(frozen=True, repr=False)
class Validation:
    """Predictions minus reports at withheld stations. `print` it, or take `scores`."""

    sums: xr.Dataset  # each of SUMS on (method, variable, level, station)
    summary: str

    def scores(self, *by: str) -> pd.DataFrame:
        """A row for each method and variable, and for each "level" or "station" if so asked.

        The columns are `count`, `bias`, `mae`, `rmse`, and `within`: the share of reports within
        one standard deviation, for the methods that give one. `wind` is the vector's error.
        """
        for axis in by:
            if axis not in _AXES:
                raise unknown("axis", axis, _AXES)
        sums = self.sums.sum([axis for axis in _AXES if axis not in by], skipna=False)
        axes = ["method", "variable", *(axis for axis in _AXES if axis in by)]
        rows = sums.to_dataframe(axes).reset_index()
        rows = rows[rows["count"] > 0].reset_index(drop=True)
        count = rows["count"].astype(int)
        return rows[axes + ["lat", "lon"] * ("station" in by)].assign(
            count=count,
            bias=rows["error"] / count,
            mae=rows["size"] / count,
            rmse=np.sqrt(rows["square"] / count),
            within=rows["within"] / count,
        )

    def table(self) -> pd.DataFrame:
        """All scores in one table. An empty level or station stands for all of them."""
        parts = [self.scores(*by) for by in ((), ("level",), ("station",), _AXES)]
        return pd.concat(parts, ignore_index=True)[parts[-1].columns]

    def __repr__(self) -> str:
        pooled, by_level, by_station = self.scores(), self.scores("level"), self.scores("station")
        blocks = [self.summary]
        for name, heading in HEADINGS.items():
            whole, levels, stations = (
                rows[rows["variable"] == name] for rows in (pooled, by_level, by_station)
            )
            if len(whole):
                blocks.append(f"{heading}\n{_by_level(levels, whole)}\n{_worst(stations)}")
        return "\n\n".join(blocks)


def _by_level(levels: pd.DataFrame, pooled: pd.DataFrame) -> str:
    """The methods side by side: mean absolute error by level, and the other scores pooled."""
    rows = [["", "reports", *pooled["method"]]]
    parts = [(f"{level:g} hPa", own) for level, own in levels.groupby("level", sort=False)]
    for label, own in [*parts, ("all levels", pooled)]:
        rows.append([label, f"{own['count'].iloc[0]:,}", *map("{:.2f}".format, own["mae"])])
    others = ("rmse", "rms error", "{:.2f}"), ("bias", "bias", "{:+.2f}")
    for score, label, form in (*others, ("within", "within 1 sd", "{:.0%}")):
        if pooled[score].notna().any():
            rows.append([label, "", *(form.format(x) if x == x else "-" for x in pooled[score])])
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return "\n".join("".join(map(str.rjust, row, widths)) for row in rows)


def _worst(stations: pd.DataFrame) -> str:
    method = stations["method"].iloc[0]
    worst = stations[stations["method"] == method].nlargest(_WORST, "mae")
    names = (repr(str(name))[1:-1] for name in worst["station"])  # no control characters
    listed = ", ".join(f"{name} ({mae:.1f})" for name, mae in zip(names, worst["mae"], strict=True))
    return f"  Worst stations for {method}: {listed}"

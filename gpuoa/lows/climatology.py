"""The statistics of a set of tracks, after tables 2 to 7 of Chen et al. (1989)."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from gpuoa.earth.sphere import RADIAN, RADIUS_KM, distance, wrap
from gpuoa.lows.compass import compass_point
from gpuoa.lows.density import track_density

BIN_WIDTH = {"lon": 10, "lat": 5}  # degrees
TOTAL = "all"


@dataclass(frozen=True)
class Climatology:
    """Statistics of a table with `track`, `time`, `lat` and `lon`.

    A low belongs to the month in which it formed, and a point on an edge to the bin north and
    east of it.
    """

    tracks: pd.DataFrame

    @cached_property
    def lows(self) -> pd.DataFrame:
        """One row per low: where and when it formed and ended, its life, heading and speed.

        The heading is that of the rhumb line from genesis to lysis. The speed is the length of
        the path over the life, in degrees of latitude a day.
        """
        rows = self.tracks.sort_values("time", kind="stable").reset_index(drop=True)
        groups = rows.groupby("track", sort=False)
        before = groups[["lat", "lon"]].shift()
        ends = (before["lat"], before["lon"], rows["lat"], rows["lon"])
        legs = pd.DataFrame({"km": distance(*(end.to_numpy(float) for end in ends))})
        legs["east"] = wrap(rows["lon"] - before["lon"])
        path = legs.groupby(rows["track"], sort=False).sum()
        fixes = groups[["time", "lat", "lon"]]
        first, last = fixes.first(), fixes.last()
        lows = pd.concat([first.add_prefix("genesis_"), last.add_prefix("lysis_")], axis=1)
        lows["year"], lows["month"] = first["time"].dt.year, first["time"].dt.month
        lows["life_days"] = (last["time"] - first["time"]) / pd.Timedelta(days=1)
        lows["heading_degrees"] = rhumb_heading(first["lat"], last["lat"], path["east"])
        lows["heading"] = compass_point(lows["heading_degrees"])
        lows["path_km"] = path["km"]
        lows["speed_degrees_a_day"] = path["km"] / (RADIUS_KM * RADIAN) / lows["life_days"]
        if "type" in rows:
            lows["type"] = groups["type"].first()
        return lows.reset_index()

    @cached_property
    def density(self) -> pd.DataFrame:
        """How many lows pass through each 5° box that any does, by its south-west corner."""
        return track_density(self.tracks)

    @property
    def extent(self) -> str:
        """As `8 lows, 1985-06-14 to 1986-07-18`."""
        count, times = len(self.lows), self.tracks["time"]
        if not count:
            return "No lows"
        days = dict.fromkeys(f"{time:%Y-%m-%d}" for time in (times.min(), times.max()))
        return f"{count:,} low{'s' * (count > 1)}, {' to '.join(days)}"

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its file."""
        return {
            "table2_genesis_by_longitude": self.by_month("genesis", "lon"),
            "table3_genesis_by_latitude": self.by_month("genesis", "lat"),
            "table4_lysis_by_longitude": self.by_month("lysis", "lon"),
            "table5_lysis_by_latitude": self.by_month("lysis", "lat"),
            "table6_headings": self.headings(),
            "table7_years_and_months": self.years_and_months(),
            "life_by_longitude": self.life_by_longitude(),
            "density": self.density,
            "lows": self.lows,
        }

    def by_month(self, event: str, axis: str) -> pd.DataFrame:
        """The count and percent of `genesis` or `lysis` in bins of `lon` or `lat`, by month."""
        bins = binned(self.lows[f"{event}_{axis}"], axis)
        counts = self.lows.groupby([self.lows["month"], bins], observed=False).size().unstack()
        counts.columns = counts.columns.astype(str)
        counts.loc[TOTAL] = counts.sum() if counts.size else np.zeros(0)
        counts[TOTAL] = counts.sum(axis=1)
        both = {"count": counts, "percent": (100 * counts.div(counts[TOTAL], axis=0)).round(1)}
        table = pd.concat(both, names=["measure", "month"]).swaplevel()
        return table.loc[list(counts.index)].reset_index()

    def headings(self) -> pd.DataFrame:
        """Count, percent, mean life and mean speed in 16 compass points.

        A low that ends where it began has no heading, and is in the last row alone.
        """
        table = self._summed(self.lows["heading"], "heading")
        table.insert(2, "percent", (100 * table["count"] / max(len(self.lows), 1)).round(1))
        return table

    def life_by_longitude(self) -> pd.DataFrame:
        """Count, mean life and mean speed by the longitude of genesis: the paper's figure 13."""
        return self._summed(binned(self.lows["genesis_lon"], "lon"), "genesis_longitude")

    def years_and_months(self) -> pd.DataFrame:
        """Count, total life and mean life for each year and month in which any low formed."""
        lows, rows = self.lows, []
        for year in [*np.unique(lows["year"]).tolist(), TOTAL]:
            in_year = lows if year == TOTAL else lows[lows["year"] == year]
            for month in [*np.unique(lows["month"]).tolist(), TOTAL]:
                life = in_year["life_days"]
                life = life if month == TOTAL else life[in_year["month"] == month]
                years = max(lows["year"].nunique(), 1) if year == TOTAL else 1
                rows.append((year, month, life.size, life.size / years, life.sum(), life.mean()))
        names = ["year", "month", "count", "count_a_year", "total_life_days", "mean_life_days"]
        return pd.DataFrame(rows, columns=names).round(2)

    def _summed(self, classes: pd.Series | pd.Categorical, name: str) -> pd.DataFrame:
        def figures(lows: pd.DataFrame) -> tuple[int, float, float]:
            return len(lows), lows["life_days"].mean(), lows["speed_degrees_a_day"].mean()

        labels = pd.Categorical(classes)
        rows = [(label, *figures(self.lows[labels == label])) for label in labels.categories]
        names = [name, "count", "mean_life_days", "mean_speed_degrees_a_day"]
        return pd.DataFrame([*rows, (TOTAL, *figures(self.lows))], columns=names).round(2)


def rhumb_heading(start_lat: pd.Series, end_lat: pd.Series, east: pd.Series) -> pd.Series:
    """The steady heading that goes `east` degrees between two latitudes; NaN without motion."""
    start, end = (np.arcsinh(np.tan(lat * RADIAN)) for lat in (start_lat, end_lat))
    heading = np.degrees(np.arctan2(east * RADIAN, end - start)) % 360
    return heading.where((east.abs() > 1e-9) | (end != start))


def bin_edges(values: np.ndarray, axis: str) -> np.ndarray:
    """Rising edges of the bins that span the values; longitudes go the short way, past 180."""
    width = BIN_WIDTH[axis]
    used = np.unique(lower_edge(values, axis))
    if not used.size:
        return used
    if axis == "lon":
        start = used[np.argmax(np.diff(used, prepend=used[-1] - 360))]
        used = wrap(used, start)
    return np.arange(used.min(), used.max() + width + 1, width)


def binned(values: pd.Series, axis: str) -> pd.Categorical:
    """The bin of each longitude or latitude, labelled as `170E-180` or `15N-20N`."""
    edges = bin_edges(values.to_numpy(float), axis)
    labels = [f"{place_name(a, axis)}-{place_name(b, axis)}" for a, b in pairwise(edges)]
    codes = (lower_edge(values.to_numpy(float), axis) - edges[:1]) % 360 // BIN_WIDTH[axis]
    return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=str))


def place_name(degrees: float, axis: str) -> str:
    """As `177W`, `180` or `15N`."""
    degrees = wrap(degrees) if axis == "lon" else degrees
    side = ("WE" if axis == "lon" else "SN")[int(degrees > 0)]
    return f"{abs(degrees):g}{side if degrees % 180 else ''}"


def lower_edge(values: np.ndarray, axis: str) -> np.ndarray:
    """The west or south edge of the bin of each longitude or latitude."""
    width = BIN_WIDTH[axis]
    edge = np.floor(values / width + 1e-9).astype(int) * width
    return wrap(edge, -180) if axis == "lon" else np.minimum(edge, 90 - width)

"""Tables of tracks: gpuoa's own, and those made elsewhere or typed in."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gpuoa.earth.sphere import wrap
from gpuoa.errors import InputError
from gpuoa.files import PathLike, replacing
from gpuoa.tables.headers import POSITION, squeeze
from gpuoa.tables.reading import read_table
from gpuoa.tables.table import Table
from gpuoa.times import format_time

# The measures of a centre, with the decimals that are kept.
MEASURES = {
    "depth": 1, "radius": 0, "wind": 1, "vorticity": 7, "core_anomaly": 2,
    "z_error": 1, "wind_error": 1, "t_error": 2,
}  # fmt: skip
COLUMNS = (
    "track", "time", "lat", "lon", "level", "depth", "radius", "wind", "vorticity",
    "core_anomaly", "core", "closed", "type", "moisture", "z_error", "wind_error", "t_error",
)  # fmt: skip

_ALIASES = {
    "track": (
        "trackid", "trackno", "tracknumber", "id", "lowid", "low", "stormid", "storm", "sid",
        "caseno", "case", "name", "event", "number", "no", "编号", "編號",
    ),
    **POSITION,
}  # fmt: skip
_FAR_SIDE = {"lat": ("s", "south"), "lon": ("w", "west")}


def read_tracks(source: PathLike | pd.DataFrame, *, dates: str | None = None) -> pd.DataFrame:
    """Tracks from a CSV file or a DataFrame: one row per low and time, in order of genesis.

    The columns `track` (text), `time` (UTC), `lat` and `lon` (−180 to 180) are always there.
    Those of gpuoa's other columns that the source has come with them. An empty track cell
    continues the track above. `dates` is `dmy`, `mdy` or `ymd`, for dates such as 01/02/1985.
    """
    if isinstance(source, pd.DataFrame):
        table = Table.of(source, _ALIASES, "the tracks")
    else:
        table = read_table(source, _ALIASES)
    if lacking := [name for name in ("track", "lat", "lon") if name not in table]:
        held = ", ".join(column.heading for column in list(table.columns.values())[:12])
        raise InputError(
            f"{table.name} has no column {lacking[0]!r}: tracks need track, time, lat and lon, "
            f"and it has {held}"
        )
    tracks = pd.DataFrame({"track": _names(table), "time": table.times(dates)})
    tracks["lat"], tracks["lon"] = _degrees(table, "lat", 90), wrap(_degrees(table, "lon", 360))
    _blame_conflicts(table, tracks)
    table.refuse_faults()

    for name in COLUMNS[4:]:
        if name in table:
            tracks[name] = table.numbers(name) if name in ("level", *MEASURES) else table.text(name)
    tracks = tracks.drop_duplicates(["track", "time"])
    genesis = tracks.groupby("track")["time"].transform("min")
    order = np.lexsort((tracks["time"], pd.factorize(tracks["track"], sort=True)[0], genesis))
    return tracks.iloc[order].reset_index(drop=True)


def write_tracks(parts: Iterable[pd.DataFrame], path: PathLike) -> None:
    """Write what `stream_lows` yields as it comes. No cell of it holds a user's text."""
    with replacing(path) as draft, open(draft, "w", encoding="utf-8", newline="") as file:
        file.write(",".join(COLUMNS) + "\n")
        for part in parts:
            part = part.assign(time=np.datetime_as_string(part["time"].to_numpy(), "m"))
            part.to_csv(file, header=False, index=False, float_format="%g", lineterminator="\n")


def _names(table: Table) -> pd.Series:
    names = pd.Series(table.text("track"), dtype=str)
    if len(names) and not names[0]:
        table.faults.setdefault(0, "the track has no name or number")
    return names.mask(names == "").ffill()


def _degrees(table: Table, name: str, most: float) -> np.ndarray:
    """Latitudes or longitudes; a heading such as `lon (°W)` turns the sign."""
    values = table.numbers(name)
    for row in np.flatnonzero(~(np.abs(values) <= most))[:1].tolist():
        cause = "is missing" if np.isnan(values[row]) else f"{values[row]:g} is beyond ±{most}°"
        table.faults.setdefault(row, f"{table.columns[name].heading} {cause}")
    side = squeeze(table.unit(name)).removeprefix("degrees").removeprefix("deg")
    return -values if side in _FAR_SIDE[name] else values


def _blame_conflicts(table: Table, tracks: pd.DataFrame) -> None:
    """A repeated row does no harm, but one low cannot be in two places."""
    conflicts = tracks.duplicated(["track", "time"]) & ~tracks.duplicated()
    for row in np.flatnonzero(conflicts & tracks["time"].notna())[:1].tolist():
        track, time = tracks["track"][row], format_time(tracks["time"].to_numpy()[row])
        table.faults.setdefault(row, f"track {track!r} has a second position at {time}")

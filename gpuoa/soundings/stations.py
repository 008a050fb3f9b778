"""Station lists (IGRA's, GEMPAK's or a table), and the several ids that one station goes by."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpuoa.errors import InputError, warn
from gpuoa.soundings.units import convert, find_unit
from gpuoa.tables.headers import POSITION, Aliases
from gpuoa.tables.reading import parse_table
from gpuoa.tables.table import Table
from gpuoa.tables.text import decode, decodings

COLUMNS: Aliases = {
    "station": (
        "stationid", "stationnumber", "wmo", "wmoid", "wmonumber", "wmoindex", "igraid", "stnm",
        "stnid", "stn", "stationno", "id", "sid", "stid", "stationcode", "site", "siteid", "ident",
        "icao", "callsign", "number", "code", "stationname", "name",
        "站号", "区站号", "站號", "測站",
    ),
    **POSITION,
    "elevation": (
        "elev", "selv", "stationelevation", "stationheight", "stationaltitude", "海拔", "测站高度",
    ),
}  # fmt: skip
_LIST_COLUMNS: Aliases = {
    **COLUMNS,
    "elevation": (*COLUMNS["elevation"], "altitude", "alt", "height"),
}

_NUMBER = r"(-?\d+\.\d+)"
_IGRA_LINE = re.compile(
    rf"(?m)^ *([A-Z]{{2}}[A-Z0-9-]{{9}})\s+{_NUMBER}\s+{_NUMBER}\s+{_NUMBER}(?:[ \t]|$)"
    r"(?:.*[ \t](\d{4})[ \t]+(\d{4})[ \t]+\d+[ \t]*$)?"
)
_GEMPAK_LINE = re.compile(
    r"(?m)^(\w*)[ \t]+(\d{1,6}) .{0,48}?[ \t](-?\d{1,4})[ \t]+(-?\d{1,5})[ \t]+(-?\d{1,4})(?=\s|$)"
)
_HEADING = re.compile(r"(?i)\blat\D*lon|\blon\D*lat")


def station_key(identifier: str) -> str:
    """The WMO number of an IGRA id, or of a number that lost its first zero; else the id."""
    if number := re.fullmatch(r"[A-Z]{2}M000(\d{5})|X{6}(\d{5})|0?(\d{5})|(\d{4})", identifier):
        return number[number.lastindex or 0].zfill(5)
    return identifier


@dataclass(frozen=True)
class StationList:
    """Columns id, letters (such as OUN), lat, lon, elevation, and the first and last year."""

    table: pd.DataFrame

    @cached_property
    def _rows(self) -> dict[str, int]:
        """Any name of a station to its row; an exact id comes before another's alias."""
        ids = self.table["id"].tolist()
        names = [self.table["letters"].tolist(), [station_key(one) for one in ids], ids]
        return {
            name: row for some in names for row, name in reversed(list(enumerate(some))) if name
        }

    def find(self, identifier: str) -> int:
        """The station's row, or -1."""
        letters = identifier.upper()
        short = letters[1:] if re.fullmatch("[KCP][A-Z]{3}", letters) else letters
        names = (identifier, station_key(identifier), letters, short)
        return next((self._rows[name] for name in names if name in self._rows), -1)


def read_station_list(given: Any) -> StationList:
    """From a path or a DataFrame."""
    if isinstance(given, StationList):
        return given
    if isinstance(given, pd.DataFrame):
        return _from_table(Table.of(given, _LIST_COLUMNS, "the station list"))
    if not Path(given).is_file():
        raise InputError(f"{given}: there is no such station list")
    return _parse(Path(given).read_bytes(), str(given))


def is_station_list(head: bytes) -> bool:
    """Whether it is the start of IGRA's or GEMPAK's list."""
    return _in_columns(head) is not None


def _in_columns(content: bytes) -> tuple[re.Pattern[str], np.ndarray, int] | None:
    """The pattern that most lines fit, their (field, station) text, and how many do not fit."""
    text = decode(content, decodings(content)[0])
    lines = [line[:200] for line in text.split("\n") if line.strip() and line[0] not in "!#"]
    for pattern in (_IGRA_LINE, _GEMPAK_LINE):
        found = [match.groups("nan") for line in lines if (match := pattern.match(line))]
        headed = lines and "\t" in lines[0] and not pattern.match(lines[0])
        if 2 * len(found) > len(lines) and not headed and not _HEADING.search(lines[0]):
            return pattern, np.array(found).T, len(lines) - len(found)
    return None


def _parse(content: bytes, name: str) -> StationList:
    if not (fixed := _in_columns(content)):
        return _from_table(parse_table(content, _LIST_COLUMNS, name))
    pattern, columns, unread = fixed
    if unread:
        warn(f"{name}: left out {unread} of its lines, which are not stations")
    if pattern is _IGRA_LINE:
        return _listing(columns[0], "", *columns[1:].astype(float))
    lat, lon, elevation = columns[2:].astype(float)
    numbers = np.strings.zfill(columns[1], 5)
    ids = np.where(np.strings.strip(columns[1], "9") == "", columns[0], numbers)
    return _listing(ids, columns[0], lat / 100, lon / 100, elevation)


def _from_table(table: Table) -> StationList:
    if lacking := [name for name in ("station", "lat", "lon") if name not in table]:
        raise InputError(f"{table.name}: a station list needs a column for {' and '.join(lacking)}")
    lat, lon = table.positions()
    elevation = table.numbers("elevation")
    if "elevation" in table and table.unit("elevation"):
        elevation = convert(elevation, "elevation", find_unit("elevation", table.unit("elevation")))
    spare = [name for name in table.names if name.lower() in ("icao", "stid", "id", "name")]
    letters = table.text(spare[0]) if spare else ""
    if table.faults:
        row = min(table.faults)
        warn(
            f"{table.name}, line {table.lines[row]}: {table.faults[row]} ({len(table.faults)} in all)"
        )
    return _listing(table.text("station"), letters, lat, lon, elevation)


def _listing(
    ids: np.ndarray,
    letters: np.ndarray | str,
    lat: np.ndarray,
    lon: np.ndarray,
    elevation: np.ndarray,
    first: np.ndarray | float = np.nan,
    last: np.ndarray | float = np.nan,
) -> StationList:
    placed = (np.abs(lat) <= 90) & (np.abs(lon) <= 360)
    columns = {
        "id": ids,
        "letters": letters,
        "lat": np.where(placed, lat, np.nan),
        "lon": np.where(placed, lon, np.nan),
        "elevation": np.where(elevation > -500, elevation, np.nan),
    }
    return StationList(pd.DataFrame({**columns, "first": first, "last": last}))

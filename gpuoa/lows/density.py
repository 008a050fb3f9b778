"""The paths between centres, and how many of them pass through each box of a map."""

import numpy as np
import pandas as pd

from gpuoa.earth.sphere import wrap

BOX = 5  # degrees
_STRIDE = 0.25  # degrees


def paths(tracks: pd.DataFrame) -> pd.DataFrame:
    """`track`, `lat` and `lon` at close points along each leg, in order of time."""
    rows = tracks.sort_values("time", kind="stable")
    legs = rows.groupby("track")[["lat", "lon"]].diff().fillna(0.0)
    north, east = legs["lat"].to_numpy(float), wrap(legs["lon"].to_numpy(float))
    points = (np.hypot(north, east) / _STRIDE).astype(int) + 1
    row = np.repeat(np.arange(len(rows)), points)
    back = (np.cumsum(points)[row] - 1 - np.arange(row.size)) / points[row]
    along = rows[["track", "lat", "lon"]].iloc[row].reset_index(drop=True)
    return along.assign(
        lat=along["lat"] - back * north[row], lon=wrap(along["lon"] - back * east[row])
    )


def track_density(tracks: pd.DataFrame) -> pd.DataFrame:
    """`south`, `west` and `lows` of each box that a path crosses. A low counts once in a box."""
    along = paths(tracks)
    south, west = (np.floor(along[axis] / BOX + 1e-9).astype(int) * BOX for axis in ("lat", "lon"))
    visits = along[["track"]].assign(south=south.clip(upper=90 - BOX), west=wrap(west, -180))
    return visits.drop_duplicates().groupby(["south", "west"]).size().rename("lows").reset_index()

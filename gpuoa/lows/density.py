"""Counting the lows that pass through each box of a map."""

import numpy as np
import pandas as pd

from gpuoa.earth.sphere import wrap

BOX = 5  # degrees
_STRIDE = 0.25  # degrees between the points at which a leg is looked at


def track_density(tracks: pd.DataFrame) -> pd.DataFrame:
    """`south`, `west` and `lows` of each box that a path crosses. A low counts once in a box."""
    rows = tracks.sort_values("time", kind="stable")
    number = pd.factorize(rows["track"])[0]
    legs = rows.groupby(number)[["lat", "lon"]].diff().fillna(0.0)
    north, east = legs["lat"].to_numpy(float), wrap(legs["lon"].to_numpy(float))
    points = (np.hypot(north, east) / _STRIDE).astype(int) + 1
    row = np.repeat(np.arange(len(rows)), points)
    back = (np.arange(row.size) - (np.cumsum(points) - points)[row]) / points[row]
    lat = rows["lat"].to_numpy(float)[row] - back * north[row]
    lon = rows["lon"].to_numpy(float)[row] - back * east[row]
    south, west = (np.floor(part / BOX + 1e-9).astype(int) * BOX for part in (lat, lon))
    visits = {"low": number[row], "south": np.minimum(south, 90 - BOX), "west": wrap(west, -180)}
    boxes = pd.DataFrame(visits).drop_duplicates().groupby(["south", "west"])
    return boxes.size().rename("lows").reset_index()

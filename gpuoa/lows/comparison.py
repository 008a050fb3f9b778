"""Two sets of tracks, compared by the distance and bearing between their centres."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from gpuoa.earth.sphere import RADIAN, RADIUS_KM, bearing, distance
from gpuoa.errors import InputError
from gpuoa.lows.compass import compass_point

SAME_PLACE = 1e-3  # km; nearer centres have no bearing


@dataclass(frozen=True)
class Comparison:
    """`pairs` has time, track, lat, lon, the same of the reference, distance (km) and bearing.

    The bearing is that of the centre as seen from the reference's, as in Chen et al. (1989).
    `centres` and `reference_centres` count the whole of each set.
    """

    pairs: pd.DataFrame
    centres: int
    reference_centres: int

    @property
    def mean_distance(self) -> float:
        """In km; NaN where nothing was paired."""
        return float(self.pairs["distance"].mean())

    def bearings(self, points: int = 16) -> pd.DataFrame:
        """Count, percent and mean distance of the pairs in each of 8 or 16 compass points."""
        groups = self.pairs.groupby(compass_point(self.pairs["bearing"], points), observed=False)
        table = groups["distance"].agg(count="size", mean_distance_km="mean")
        table.insert(1, "percent", 100 * table["count"] / max(len(self.pairs), 1))
        return table.rename_axis("bearing").reset_index()

    def __str__(self) -> str:
        paired = len(self.pairs)
        text = (
            f"{paired:,} pairs of centres; {self.centres - paired:,} centres have no partner, "
            f"and {self.reference_centres - paired:,} of the reference have none."
        )
        if not paired:
            return text
        apart, turn = self.pairs["distance"], self.pairs["bearing"].fillna(0) * RADIAN
        return (
            f"{text}\nMean distance {self.mean_distance:.0f} km "
            f"({self.mean_distance / (RADIUS_KM * RADIAN):.2f}° of latitude), "
            f"median {apart.median():.0f} km. Mean offset {(apart * np.sin(turn)).mean():+.0f} km "
            f"east, {(apart * np.cos(turn)).mean():+.0f} km north."
        )


def compare_tracks(
    tracks: pd.DataFrame, reference: pd.DataFrame, *, within: float = 1000.0
) -> Comparison:
    """Pair the centres of each common time, one to one and no more than `within` km apart.

    Both tables need `track`, `time`, `lat` and `lon`. The track names play no part.
    """
    if not within > 0:
        raise InputError(f"the pairing distance must be above 0 km, not {within:g}")
    ours, theirs = (
        table[["time", "track", "lat", "lon"]].astype({"time": "datetime64[s]"})
        for table in (tracks, reference)
    )
    places, others = (table[["lat", "lon"]].to_numpy(float) for table in (ours, theirs))
    rows_at, others_at = ours.groupby("time").indices, theirs.groupby("time").indices
    found = [np.zeros((2, 0), int)]
    for time in sorted(rows_at.keys() & others_at.keys()):
        rows, columns = rows_at[time], others_at[time]
        apart = distance(*places[rows].T[..., None], *others[columns].T)
        row, column = linear_sum_assignment(np.minimum(apart, within))
        found.append(np.array([rows[row], columns[column]])[:, apart[row, column] <= within])
    rows, columns = np.concatenate(found, axis=1)
    partners = theirs.iloc[columns, 1:].add_prefix("reference_").reset_index(drop=True)
    pairs = pd.concat([ours.iloc[rows].reset_index(drop=True), partners], axis=1)
    ends = (*others[columns].T, *places[rows].T)
    pairs["distance"] = distance(*ends)
    pairs["bearing"] = np.where(pairs["distance"] > SAME_PLACE, bearing(*ends), np.nan)
    return Comparison(pairs, len(ours), len(theirs))

"""Sheng and Ji's thinning and merging of close stations that agree."""

import numpy as np

from gpuoa.qc import grading
from gpuoa.qc.batches import run_batched
from gpuoa.qc.flags import Flag
from gpuoa.qc.ledger import COMPARED
from gpuoa.qc.profiles import only
from gpuoa.qc.stations import Stations
from gpuoa_backends import Array, namespace

_ORDINARY = 1.5  # spreads from the background, beyond which a report is too telling to drop


def thin_stations(stations: Stations) -> None:
    """In each pair within 190 km, drop the second's values that agree with the first's.

    Within 100 km the first takes the mean of both departures from the background. It keeps its
    place, since the inverses belong to the stations' positions.
    """
    ledger, cases = stations.ledger, np.arange(stations.frame.times.size)
    first, second, km = _pairs(stations)
    if not km.size:
        return
    innovations = stations.innovations(cases, ledger)
    staying, going = ((cases[:, None] * stations.size + one).ravel() for one in (first, second))
    (change,) = run_batched(stations.backend, halfway, innovations[staying], innovations[going])
    merges = np.tile(km < grading.MERGED_KM, cases.size)[:, None]
    stays, goes = ledger.take(staying), ledger.take(going)
    for name, step in zip(COMPARED, change.swapaxes(0, 1), strict=True):
        goes.reject([name], ~np.isnan(step) & ~merges, Flag.THINNED)
        goes.reject([name], ~np.isnan(step) & merges, Flag.MERGED)
        stays.mend(name, np.where(merges, stays.used[name] + step, np.nan), Flag.MERGED)
    ledger.put(staying, stays)
    ledger.put(going, goes)


def halfway(first: Array, second: Array) -> tuple[Array]:
    """What takes the first report to the weighted mean of two; NaN where neither is redundant.

    Each is (pair, 3, variable, level): the departure, the background's error and its own.
    """
    xp = namespace(first)
    (one, background, error), (other, _, its_error) = (
        xp.unstack(x, axis=1) for x in (first, second)
    )
    ordinary = [
        grading.squares(departure / xp.sqrt(background**2 + error**2)) < _ORDINARY**2
        for departure in (one, other)
    ]
    redundant = grading.supported(first, second[:, None, ...]) & ordinary[0] & ordinary[1]
    return (only(redundant, (other - one) * error**2 / (error**2 + its_error**2)),)


def _pairs(stations: Stations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Close stations that are each other's nearest, and the km between them."""
    distance, index = stations.nearest
    own, rank = np.arange(stations.size), distance.argmin(axis=1)
    partner, km = index[own, rank], distance[own, rank]
    free = ~stations.ledger.kept[: stations.size]
    chosen = (partner[partner] == own) & (own < partner) & (km < grading.CLOSE_KM)
    chosen &= free & free[partner]
    return own[chosen], partner[chosen], km[chosen]

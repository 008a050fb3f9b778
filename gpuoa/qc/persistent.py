"""Stations that are biased or misplaced for months, seen in their residuals against the rest.

A bias is a steady residual of heights and temperatures, and is taken off. A wrong position gives
a residual of height that follows the wind, since the slope of the heights is geostrophic; or, if
it is far out, large residuals of everything. Such a station is not used while that lasts.
"""

from functools import partial

import numpy as np

from gpuoa.earth.sphere import GRAVITY, coriolis
from gpuoa.qc.batches import run_batched
from gpuoa.qc.flags import Flag
from gpuoa.qc.grading import squares
from gpuoa.qc.ledger import compared
from gpuoa.qc.profiles import bounded, filled, mean, only
from gpuoa.qc.stations import Stations
from gpuoa.variables import VARIABLES
from gpuoa_backends import Array, namespace

_LEAST_SOUNDINGS, _LEAST_DAYS = 30, 45  # for which a fault must last
_LEAST_NEIGHBOURS = 3
_ODD = 1.5  # the mean square of a sounding's scores, from which it speaks for a fault
_STEADY, _MOVED = 2.0, 1.0  # mean squares that a bias and a move must explain, and half of all
_DWARFED = 16.0  # a fault with a mean square so many times larger disturbs the whole network
_LEAST_KM = 100.0  # of a displacement
_ASTRAY = 9.0, 4.0  # mean squares of height and wind, far from the true place
_FREE_HPA = 700  # below it, the ground can make a station steadily unlike its neighbours


def correct(stations: Stations, heard: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """Act on the worst station of each neighbourhood; the result is the cases that changed.

    `heard` is what `Stations.predict` gives, and `misfit` the mean square of the scores of each
    sounding's heights or temperatures, whichever is larger.
    """
    times, ledger = stations.frame.times, stations.ledger
    misfit = misfit.reshape(times.size, stations.size).T
    during = _spell(filled(np.minimum(misfit, 4) - _ODD)) & ~np.isnan(misfit)
    first, last = during.argmax(axis=1), times.size - 1 - during[:, ::-1].argmax(axis=1)
    others, near = stations.around(np.arange(stations.size))
    (suspects,) = np.nonzero(
        (times[last] - times[first] >= np.timedelta64(_LEAST_DAYS, "D"))
        & (during.sum(axis=1) >= _LEAST_SOUNDINGS)
        & (near.sum(axis=1) >= _LEAST_NEIGHBOURS)
        & ~ledger.kept[: stations.size]
    )
    if not suspects.size:
        return suspects
    rows = np.arange(times.size) * stations.size + suspects[:, None]
    values = compared(ledger.take(rows.ravel()).used).reshape(heard[rows, 0].shape)
    values[~during[suspects]] = np.nan
    free = stations.backend.asarray(ledger.levels <= _FREE_HPA)
    strength, misplaced, bias = run_batched(
        stations.backend,
        partial(explain, free=free),
        values,
        heard[rows],
        coriolis(stations.frame.lat[suspects]) * 1000 / GRAVITY,
    )
    everywhere = np.zeros(stations.size)
    everywhere[suspects] = strength
    acts = strength > (everywhere[others] * near).max(axis=1)[suspects]
    acts &= strength * _DWARFED > strength.max()
    suspect, case = np.nonzero(during[suspects] & acts[:, None])
    part = ledger.take(rows[suspect, case])
    part.reject(VARIABLES, misplaced[suspect, None], Flag.POSITION)
    part.mend("z", part.used["z"] - np.round(bias[suspect, 0]), Flag.BIAS)
    part.mend("t", part.used["t"] - np.round(bias[suspect, 1], 1), Flag.BIAS)
    ledger.put(rows[suspect, case], part)
    return np.unique(case)


def explain(values: Array, heard: Array, slope: Array, free: Array) -> tuple[Array, Array, Array]:
    """Each station's fault: its mean square or 0, whether it is of position, and the bias.

    `values` is (station, time, variable, level) and `heard` (station, time, 2, variable, level).
    `slope` is f/g, in m a km for each m/s. The bias is (station, variable, level).
    """
    xp = namespace(values)
    predicted, spread = (xp.moveaxis(one, 1, -1) for one in xp.unstack(heard, axis=2))
    residual = xp.moveaxis(values, 1, -1) - predicted
    bias = _robust_mean(residual, spread)
    scores = (bias[..., None] + _limited(residual - bias[..., None], 2 * spread, 8)) / spread
    counted = free | ~xp.any(free)
    total = mean(only(counted, squares(mean(scores**2) ** 0.5)))
    steady = mean(only(counted, mean(bias[..., None] / spread) ** 2))
    biased = (steady > _STEADY) & (steady > total / 2)
    moved, km = _displacement(scores[:, 0, ...], predicted, spread[:, 0, ...], slope, counted)
    shifted = (moved > _MOVED) & (moved > total[:, 0] / 2) & (km > _LEAST_KM)
    astray = (total[:, 0] > _ASTRAY[0]) & (total[:, 2] > _ASTRAY[1])
    misplaced = astray | (shifted & (moved > steady[:, 0]))
    strength = xp.max(filled(total[:, :2]), axis=1)
    # The bias of T is kept only where it stands clear of what the weather can leave in a mean.
    clear = xp.abs(bias) > mean(spread) / 2
    bias = xp.stack([bias[:, 0, :], only(clear[:, 1, :] & counted, bias[:, 1, :])], axis=1)
    return xp.where(misplaced | biased[:, 0] | biased[:, 1], strength, 0.0), misplaced, bias


def _robust_mean(residual: Array, spread: Array) -> Array:
    """Along time, by Huber's iteration, so that garbled values count for little."""
    centre = mean(_limited(residual, spread, 50))
    for _ in range(3):
        centre = centre + mean(_limited(residual - centre[..., None], spread, 4))
    return centre


def _limited(values: Array, unit: Array, most: float) -> Array:
    return bounded(values / unit, -most, most) * unit


def _displacement(
    scores: Array, predicted: Array, spread: Array, slope: Array, counted: Array
) -> tuple[Array, Array]:
    """Fit residual = (f/g)(v Δx − u Δy); the mean square that it explains, and the km."""
    xp = namespace(scores)
    scale = only(counted[:, None] & ~xp.isnan(scores), slope[:, None, None] / spread)
    east, north = predicted[:, 3, ...] * scale, -predicted[:, 2, ...] * scale
    scores = scores + 0 * east

    def product(first: Array, second: Array) -> Array:
        return mean(xp.reshape(first * second, (first.shape[0], -1)))

    ee, en, nn = product(east, east), product(east, north), product(north, north)
    along_east, along_north = product(east, scores), product(north, scores)
    determinant = ee * nn - en * en
    determinant = only(determinant > 0, determinant)
    x = (nn * along_east - en * along_north) / determinant
    y = (ee * along_north - en * along_east) / determinant
    return x * along_east + y * along_north, xp.sqrt(x * x + y * y)


def _spell(evidence: np.ndarray) -> np.ndarray:
    """For each row, a mask of the run of times with the largest sum."""
    total = np.cumsum(np.pad(evidence, ((0, 0), (1, 0))), axis=1)
    stop = (total - np.minimum.accumulate(total, axis=1)).argmax(axis=1)[:, None]
    edges = np.arange(total.shape[1])
    start = np.where(edges <= stop, total, np.inf).argmin(axis=1)[:, None]
    return (edges[:-1] >= start) & (edges[:-1] < stop)

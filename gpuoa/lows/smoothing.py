"""Bringing any grid to an even one of about 1° or coarser, so that lows look alike on all."""

import numpy as np

from gpuoa.earth.grid import Grid
from gpuoa.earth.sphere import RADIAN, RADIUS_KM, wrap
from gpuoa_backends import Array, Backend, namespace

FINEST_STEP = 1.0  # degrees; a finer axis is thinned
SMOOTH_BELOW = 2.0  # degrees; a coarser axis is left as it is
WIDTH = 1.5  # degrees, the standard deviation of the weights
MOST_MISSING = 0.02  # the weight that may fall on gaps before the result is a gap


class Smoother:
    """Maps fields (..., y, x) on `source` to `grid`, by a local parabola along each axis.

    A parabola removes noise and small eddies, but keeps the depth and place of a low.
    """

    def __init__(self, source: Grid, backend: Backend, precision: str) -> None:
        degree = RADIUS_KM * 1000 * RADIAN if source.mapping else 1.0
        y, rows = _thin(source.y, degree, periodic=False)
        x, columns = _thin(source.x, degree, periodic=source.periodic)
        self.grid = Grid(y, x, source.mapping)
        self._rows = None if rows is None else backend.asarray(rows, precision)
        self._columns = None if columns is None else backend.asarray(columns.T.copy(), precision)

    def __call__(self, field: Array) -> Array:
        if self._rows is None and self._columns is None:
            return field
        xp = namespace(field)
        known = xp.isfinite(field)
        weight = xp.astype(known, field.dtype)
        filled = xp.where(known, field, xp.zeros_like(field))
        # Departures from the mean keep their digits in float32.
        count = xp.sum(weight, axis=(-2, -1), keepdims=True)
        mean = xp.sum(filled, axis=(-2, -1), keepdims=True) / xp.maximum(count, xp.ones_like(count))
        smooth = _apply(self._rows, (filled - mean) * weight, self._columns)
        sizes = [None if side is None else xp.abs(side) for side in (self._rows, self._columns)]
        missing = _apply(sizes[0], 1 - weight, sizes[1])
        whole = missing < MOST_MISSING
        share = xp.where(whole, _apply(self._rows, weight, self._columns), xp.nan)
        return smooth / share + mean


def _apply(rows: Array | None, field: Array, columns: Array | None) -> Array:
    field = field if rows is None else rows @ field
    return field if columns is None else field @ columns


def _thin(
    axis: np.ndarray, degree: float, *, periodic: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """An even axis and the weights (new, old) that lead to it; None if the old one will do."""
    steps = np.diff(axis)
    if steps.mean() >= SMOOTH_BELOW * degree and np.ptp(steps) < 0.03 * steps.mean():
        return axis, None
    span = 360.0 if periodic else axis[-1] - axis[0]
    count = max(round(span / max(steps.mean(), FINEST_STEP * degree)), 2)
    even = np.linspace(axis[0], axis[0] + span, count + (not periodic), endpoint=not periodic)
    apart = wrap(axis - even[:, None]) if periodic else axis - even[:, None]
    third_nearest = np.partition(np.abs(apart), 2, axis=1)[:, 2:3]
    return even, parabola_weights(apart / np.maximum(WIDTH * degree, third_nearest / 2))


def parabola_weights(apart: np.ndarray) -> np.ndarray:
    """Weights (new, old) of a Gaussian-weighted least-squares parabola, read at `apart` = 0."""
    weight = np.where(np.abs(apart) < 4.5, np.exp(-0.5 * np.minimum(apart**2, 50)), 0)
    powers = apart[..., None] ** np.arange(3)
    weighted = np.swapaxes(powers * weight[..., None], 1, 2)
    return np.linalg.solve(weighted @ powers, weighted)[:, 0]

"""The even grid on which a forecast runs, and the way to it and back."""

import numpy as np
from scipy.interpolate import CubicSpline

from gpuoa.earth.grid import Grid
from gpuoa.errors import InputError
from gpuoa_backends import Array, Backend, like, namespace

_FINEST_DEGREES, _FINEST_METRES = 1.0, 100e3  # finer detail has no skill, and shortens the step
_FEWEST_POINTS = 5


class WorkingGrid:
    """`grid` is the given one made even and no finer than about 100 km.

    A periodic grid that stops within a step of a pole is carried on to it. Fields (..., y, x) go
    between the two grids by cubic splines, as one matrix product for each axis that differs.
    """

    def __init__(self, given: Grid, backend: Backend, precision: str = "float64") -> None:
        if min(given.shape) < _FEWEST_POINTS:
            raise InputError(f"a forecast needs at least 5 x 5 points, and the grid has {given}")
        finest = _FINEST_METRES if given.mapping else _FINEST_DEGREES
        south, north = given.y[0], given.y[-1]
        row_step, column_step = np.diff(given.y).mean(), np.diff(given.x).mean()
        if given.periodic:
            south = -90.0 if south - 1.01 * row_step < -90 else south
            north = 90.0 if north + 1.01 * row_step > 90 else north
            x = _even(given.x[0], given.x[0] + 360, max(column_step, finest))[:-1]
        else:
            x = _even(given.x[0], given.x[-1], max(column_step, finest))
        self.grid = Grid(_even(south, north, max(row_step, finest)), x, given.mapping)

        def on_device(*matrices: np.ndarray) -> list[Array]:
            return [backend.asarray(matrix, precision) for matrix in matrices]

        self._rows = on_device(*_there_and_back(given.y, self.grid.y, periodic=False))
        self._columns = on_device(*_there_and_back(given.x, x, periodic=given.periodic))

    def enter(self, field: Array) -> Array:
        """A field without gaps, from the given grid to the working one."""
        return self._carry(field, 0)

    def leave(self, field: Array) -> Array:
        """From the working grid to the given one."""
        return self._carry(field, 1)

    def _carry(self, field: Array, way: int) -> Array:
        field = self._rows[way] @ field if self._rows else field
        return field @ self._columns[way].mT if self._columns else field


def fill_gaps(field: Array) -> Array:
    """Fields (..., y, x) with each gap set to a mean of the nearest values, or 0 if none."""
    xp = namespace(field)
    rows, columns = (
        like((1 + np.subtract.outer(np.arange(size), np.arange(size)) ** 2.0) ** -2, field)
        for size in field.shape[-2:]
    )
    known = xp.isfinite(field)
    total = rows @ xp.where(known, field, xp.zeros_like(field)) @ columns
    weight = rows @ xp.astype(known, field.dtype) @ columns
    return xp.where(known, field, total / (weight + 1e-36))


def _even(first: float, last: float, step: float) -> np.ndarray:
    return np.linspace(first, last, max(round((last - first) / step) + 1, _FEWEST_POINTS))


def _there_and_back(given: np.ndarray, even: np.ndarray, *, periodic: bool) -> list[np.ndarray]:
    """The matrices from one axis to the other and back; none if the two are alike."""
    if given.size == even.size and np.abs(given - even).max() < 0.01 * (even[1] - even[0]):
        return []
    back = _spline(even, given, periodic)
    if even.size < 0.8 * given.size:  # a least-squares fit, so that fine detail is not aliased
        return [np.linalg.pinv(back, rcond=1e-3), back]
    return [_spline(given, even, periodic), back]


def _spline(source: np.ndarray, target: np.ndarray, periodic: bool) -> np.ndarray:
    unit = np.eye(source.size)
    if not periodic:
        return CubicSpline(source, unit)(target)
    closed = np.append(source, source[0] + 360)
    return CubicSpline(closed, np.vstack([unit, unit[:1]]), bc_type="periodic")(target)

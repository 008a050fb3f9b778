"""The steps of Hu's scheme that work on the grid: interpolation, the vorticity fix, smoothing."""

import math

import numpy as np

from gpuoa.earth.differences import Differences
from gpuoa.earth.grid import Grid, Points
from gpuoa.earth.sphere import GRAVITY, RADIAN, RADIUS_KM, coriolis
from gpuoa_backends import Array, backend_of, like, namespace

VORTICITY_REPEATS = 10


class Stencil:
    """Fields (field, y, x) at some places, as (field, place); NaN outside the grid.

    With `bessel`, Hu's equation 3.7 on 16 points, but in the outermost cells; otherwise bilinear.
    """

    def __init__(
        self, grid: Grid, lat: np.ndarray, lon: np.ndarray, on: Array, *, bessel: bool
    ) -> None:
        row, column = grid.locate(lat, lon)
        rows, down, inner_row = _taps(row, grid.shape[0], False)
        columns, across, inner_column = _taps(column, grid.shape[1], grid.periodic)
        curved = inner_row & inner_column & bessel
        down, across = (_bessel(offset, curved) for offset in (down, across))
        self.inside = np.isfinite(down[0] + across[0])
        self.index = like((rows[:, None] * grid.shape[1] + columns).ravel(), on)
        self.weights = like((down[:, None] * across).reshape(16, -1), on)

    def __call__(self, fields: Array) -> Array:
        xp, count = namespace(fields), fields.shape[0]
        taps = xp.take(xp.reshape(fields, (count, -1)), self.index, axis=1)
        return xp.sum(xp.reshape(taps, (count, *self.weights.shape)) * self.weights, axis=1)


def _taps(place: np.ndarray, size: int, periodic: bool) -> tuple[np.ndarray, ...]:
    """Four indices round each place, its offset in the cell, and whether all four exist."""
    place = np.round(np.nan_to_num(place, nan=-1, posinf=-1, neginf=-1), 9)
    last = size - 1 if periodic else max(size - 2, 0)
    cell = np.clip(np.floor(place), 0, last).astype(int)
    index = cell + np.arange(-1, 3)[:, None]
    if periodic:
        return index % size, place - cell, np.ones(place.shape, bool)
    offset = np.where((place >= 0) & (place <= size - 1), place - cell, np.nan)
    return np.clip(index, 0, size - 1), offset, (cell >= 1) & (cell < last)


def _bessel(offset: np.ndarray, curved: np.ndarray) -> np.ndarray:
    bend = curved * (offset**2 - offset) / 4
    return np.stack([bend, 1 - offset - bend, offset - bend, bend])


def five_point(fields: Array, periodic: bool) -> Array:
    """The four neighbours less four times the point. Across an edge the field counts as linear."""
    xp = namespace(fields)
    total = xp.zeros_like(fields)
    if fields.shape[-2] > 2:
        total[:, 1:-1, :] += xp.diff(fields, axis=1, n=2)
    if periodic:
        total += xp.diff(
            xp.concat([fields[..., -1:], fields, fields[..., :1]], axis=2), axis=2, n=2
        )
    elif fields.shape[-1] > 2:
        total[:, :, 1:-1] += xp.diff(fields, axis=2, n=2)
    return total


def smooth(fields: Array, grid: Grid) -> Array:
    """(4 Z + the four neighbours) / 8. A row at a pole is one place, and takes its mean."""
    fields = fields + five_point(fields, grid.periodic) / 8
    for row in () if grid.mapping else np.flatnonzero(np.abs(grid.y) > 90 - 1e-6).tolist():
        fields[:, row, :] = namespace(fields).mean(fields[:, row, :], axis=-1, keepdims=True)
    return fields


class VorticityFix:
    """Flattens heights (field, y, x) where absolute vorticity has the wrong sign: f² + g∇²Z < 0."""

    def __init__(self, grid: Grid, on: Array) -> None:
        precision = "float32" if on.dtype == namespace(on).float32 else "float64"
        self.periodic = grid.periodic
        self.differences = Differences(grid, backend_of(on), precision)
        self.least = like(-(coriolis(grid.lat) ** 2) / GRAVITY, on)

    def __call__(self, heights: Array) -> Array:
        xp = namespace(heights)
        for _ in range(VORTICITY_REPEATS):
            unstable = self.differences.laplacian(heights) < self.least
            heights = xp.where(unstable, heights + five_point(heights, self.periodic) / 4, heights)
        return heights


def grid_round(points: Points, step: float, margin: float) -> Grid:
    """The part of one global grid of about `step` km that holds points and `margin` km more."""
    rows = max(round(math.pi * RADIUS_KM / step), 4)
    degrees, extra = 180 / rows, margin / RADIUS_KM / RADIAN
    south = max(math.floor((points.lat.min() - extra + 90) / degrees), 0)
    north = min(math.ceil((points.lat.max() + extra + 90) / degrees), rows)
    y = np.clip(np.arange(south, north + 1) * degrees - 90, -90, 90)
    lon = np.sort(np.ravel(points.lon) % 360)
    gaps = np.diff(lon, append=lon[0] + 360)
    start, span = lon[(gaps.argmax() + 1) % lon.size], 360 - gaps.max()
    extra /= max(math.cos(np.abs(points.lat).max() * RADIAN), 1e-6)
    west, east = math.floor((start - extra) / degrees), math.ceil((start + span + extra) / degrees)
    columns = np.arange(west, east + 1) if east - west < 2 * rows else np.arange(2 * rows)
    return Grid(y, columns * degrees)

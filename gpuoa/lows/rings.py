"""Reading fields at given distances and directions from many centres at once."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

from gpuoa.earth.grid import Grid
from gpuoa.earth.sphere import RADIAN, RADIUS_KM, position, wrap
from gpuoa_backends import Array, Backend, like, namespace


class Centres(NamedTuple):
    """Places in a stack of widened fields (time, y, x): an index and two fractional ones, (n,)."""

    time: Array
    row: Array
    column: Array

    def take(self, index: Array) -> "Centres":
        return Centres(*(namespace(part).take(part, index) for part in self))


class Lattice:
    """An evenly spaced grid. Its fields are widened: a periodic one gains a column at each end."""

    def __init__(self, grid: Grid, backend: Backend, precision: str) -> None:
        self.grid = grid
        self.margin = int(grid.periodic)
        self.shape = grid.y.size, grid.x.size + 2 * self.margin
        self.row_step, self.column_step = (float(np.diff(a).mean()) for a in (grid.y, grid.x))
        if grid.mapping:
            tables = (grid.lat, *grid.spacing(), grid.turning(grid.lat, grid.lon))
            self._tables = [backend.asarray(table.ravel(), precision) for table in tables]

    def widen(self, field: Array) -> Array:
        if not self.margin:
            return field
        return namespace(field).concat([field[..., -1:], field, field[..., :1]], axis=-1)

    def local(self, centres: Centres) -> list[Array]:
        """Latitude, metres a row, metres a column and turning of a projected grid, each (n,)."""
        xp = namespace(centres.row)
        row, column = (xp.astype(xp.round(part), xp.int64) for part in centres[1:])
        return [xp.take(table, row * self.shape[1] + column) for table in self._tables]

    def latitude(self, centres: Centres) -> Array:
        """On the device, (n,); that of the nearest point on a projected grid."""
        if self.grid.mapping:
            return self.local(centres)[0]
        return float(self.grid.y[0]) + centres.row * self.row_step

    def places(self, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude (−180 to 180) of fractional indices, on the host."""
        grid, at = self.grid, np.array([row, column - self.margin], float)
        if not grid.mapping:
            lat = np.interp(at[0], np.arange(grid.y.size), grid.y)
            return lat, wrap(grid.x[0] + at[1] * self.column_step)
        vectors = np.moveaxis(position(grid.lat, grid.lon), -1, 0)
        parts = [map_coordinates(part, at, order=1, mode="nearest") for part in vectors]
        return lat_lon(np.stack(parts, axis=-1))

    def locate(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `places`."""
        row, column = self.grid.locate(lat, lon)
        return row, column + self.margin


class Stencil:
    """Bilinear reading of widened fields (time, y, x) at places of any shape; NaN outside."""

    def __init__(self, lattice: Lattice, time: Array, row: Array, column: Array) -> None:
        xp = namespace(row)
        rows, self._width = lattice.shape
        if lattice.margin:
            period = self._width - 2
            column = column - period * xp.floor((column - 0.5) / period)
        zero = like(0.0, row)
        south = xp.minimum(xp.maximum(xp.floor(row), zero), zero + (rows - 2))
        west = xp.minimum(xp.maximum(xp.floor(column), zero), zero + (self._width - 2))
        self._up, along = row - south, column - west
        inside = xp.maximum(xp.abs(self._up - 0.5), xp.abs(along - 0.5)) < 0.501
        self._along = xp.where(inside, along, xp.nan)
        corner = xp.astype(south * self._width + west, xp.int64) + time * (rows * self._width)
        self._corner = xp.reshape(corner, (-1,))

    def __call__(self, field: Array) -> Array:
        xp = namespace(field)
        flat = xp.reshape(field, (-1,))
        a, b, c, d = (
            xp.reshape(xp.take(flat[offset:], self._corner), self._up.shape)
            for offset in (0, 1, self._width, self._width + 1)
        )
        south, north = a + (b - a) * self._along, c + (d - c) * self._along
        return south + (north - south) * self._up


class Around:
    """The points at `distance` km and `azimuth` radians east of north from each centre.

    The two broadcast to (a, b), and every result is (centre, a, b).
    """

    def __init__(
        self, lattice: Lattice, centres: Centres, distance: np.ndarray, azimuth: np.ndarray
    ) -> None:
        xp = namespace(centres.row)
        time, row, column = (part[:, None, None] for part in centres)
        east, north = like(np.sin(azimuth), row), like(np.cos(azimuth), row)
        if lattice.grid.mapping:
            _, per_row, per_column, turn = (part[:, None, None] for part in lattice.local(centres))
            metres = like(distance * 1000.0, row)
            self._outward_x = east * xp.cos(turn) - north * xp.sin(turn)
            self._outward_y = east * xp.sin(turn) + north * xp.cos(turn)
            row = row + metres * self._outward_y / per_row
            column = column + metres * self._outward_x / per_column
        else:
            lat = lattice.latitude(centres)[:, None, None] * RADIAN
            sin, cos = xp.sin(lat), xp.cos(lat)
            arc = distance / RADIUS_KM
            near, far = like(np.cos(arc), row), like(np.sin(arc), row)
            # The point as a unit vector, with the centre's meridian at y = 0.
            x, y, z = cos * near - sin * (far * north), far * east, sin * near + cos * (far * north)
            from_axis = xp.sqrt(x * x + y * y) + 1e-12
            self._outward_x = cos * east / from_axis
            self._outward_y = (cos * (near * north) - sin * far) / from_axis
            row = row + (xp.atan2(z, from_axis) - lat) / (lattice.row_step * RADIAN)
            column = column + xp.atan2(y, x) / (lattice.column_step * RADIAN)
        self.read = Stencil(lattice, time, row, column)

    def wind(self, along_x: Array, along_y: Array) -> tuple[Array, Array]:
        """The outward and anticlockwise parts of a wind given along the grid's axes."""
        u, v = self.read(along_x), self.read(along_y)
        return u * self._outward_x + v * self._outward_y, v * self._outward_x - u * self._outward_y


def compass(points: int) -> np.ndarray:
    """Evenly spread azimuths in radians, from north."""
    return np.arange(points) * (2 * math.pi / points)


def lat_lon(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where vectors (n, 3) of any length point, with longitudes from −180 to 180."""
    x, y, z = vectors.T
    return np.degrees(np.arctan2(z, np.hypot(x, y))), wrap(np.degrees(np.arctan2(y, x)))

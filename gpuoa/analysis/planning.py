"""The plan that Barnes, Cressman and local OI return: a kernel for whichever device calls it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpuoa.earth.grid import Target
from gpuoa.errors import InputError
from gpuoa_backends import Array, like, namespace, to_host

Kernel = Callable[[Array], Array]  # (field, station) to (field, ...)
Builder = Callable[[np.ndarray, np.ndarray, Target, Array], Kernel]  # the array gives the device


class Plan:
    """(..., station) with NaN gaps to (..., *target.shape), in the values' precision.

    Weights are made on a device at the first call from it. Stations with no position are ignored.
    A kernel that gives several results for each field puts the axes `parts` before the target's.
    """

    def __init__(
        self, lat: Array, lon: Array, target: Target, build: Builder, parts: tuple[int, ...] = ()
    ) -> None:
        lat, lon = (to_host(one).astype(float) for one in (lat, lon))
        if lat.ndim != 1 or lat.shape != lon.shape:
            raise InputError(
                f"lat and lon need one value per station, not shapes {lat.shape} and {lon.shape}"
            )
        if (np.abs(lat) > 90).any():
            raise InputError("a station's latitude is past a pole: the order is lat, lon")
        self.placed = np.isfinite(lat + lon)
        self.lat, self.lon = lat[self.placed], lon[self.placed]
        self.target, self.build, self.parts = target, build, parts
        self.kernels: dict[Any, Kernel] = {}

    def __call__(self, values: Array) -> Array:
        if not hasattr(values, "device") or np.ma.isMaskedArray(values):
            values = np.ma.filled(np.ma.asarray(values, float), np.nan)
        xp = namespace(values)
        if tuple(values.shape[-1:]) != self.placed.shape:
            raise InputError(
                f"the plan has {self.placed.size} stations, which must be the last axis of the "
                f"values: their shape is {tuple(values.shape)}"
            )
        if values.dtype not in (xp.float32, xp.float64):
            values = xp.astype(values, xp.float64)
        batch = tuple(values.shape[:-1])
        flat = xp.reshape(values, (int(np.prod(batch)), self.placed.size))
        shape = (*batch, *self.parts, *self.target.shape)
        if 0 in (self.lat.size, *shape):
            return xp.full(shape, xp.nan, dtype=values.dtype, device=values.device)
        if not self.placed.all():
            flat = xp.take(flat, like(np.flatnonzero(self.placed), flat), axis=1)
        return xp.reshape(self.kernel(flat)(flat), shape)

    def kernel(self, values: Array) -> Kernel:
        """The kernel for the device and precision of some values."""
        xp = namespace(values)
        key = (xp.__name__, str(values.device), str(values.dtype))
        if key not in self.kernels:
            on = xp.empty(0, dtype=values.dtype, device=values.device)
            self.kernels[key] = self.build(self.lat, self.lon, self.target, on)
        return self.kernels[key]

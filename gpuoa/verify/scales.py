"""Splitting errors by scale: zonal wavenumbers round the globe, and bands of wavelength."""

import math

import numpy as np

from gpuoa.earth.grid import Grid
from gpuoa_backends import Array, Backend, namespace

BAND_EDGES_KM = (5000.0, 2000.0)
BANDS = ("long", "medium", "short")


def zonal_power(rows: Array) -> Array:
    """The part of the mean square of whole rows (..., x) in each wavenumber (..., x // 2 + 1)."""
    xp, size = namespace(rows), rows.shape[-1]
    power = (xp.abs(xp.fft.rfft(rows)) / size) ** 2
    last = (size + 1) // 2  # each wave but the mean and the two-point wave has a mirror image
    return xp.concat([power[..., :1], 2 * power[..., 1:last], power[..., last:]], axis=-1)


class BandPass:
    """Fields as the sum of their `BANDS`, by Gaussian smoothing that steps over gaps and edges.

    The smoother for an edge L keeps 2^−(L/λ)² of the amplitude of a wave of length λ.
    """

    def __init__(self, grid: Grid, backend: Backend, precision: str = "float64") -> None:
        dy, dx = (step.mean(axis=1) / 1000 for step in grid.spacing())
        self._size = grid.x.size * (1 if grid.periodic else 2)
        north = np.cumsum(dy) - dy / 2
        per_km = np.fft.rfftfreq(self._size) / np.maximum(dx, 1e-6)[:, None]
        edges = np.array(BAND_EDGES_KM)[:, None, None]
        sigma = edges * math.sqrt(math.log(2) / 2) / math.pi
        self._along = backend.asarray(np.exp2(-((edges * per_km) ** 2)), precision)
        across = np.exp(-0.5 * ((north[:, None] - north) / sigma) ** 2) * dy
        self._across = backend.asarray(across / across.sum(axis=-1, keepdims=True), precision)

    def __call__(self, fields: Array) -> Array:
        """Fields (..., y, x) with NaN gaps, as (..., band, y, x)."""
        xp = namespace(fields)
        fields = fields[..., None, :, :]
        known = xp.isfinite(fields)
        sums = self._smoothed(xp.where(known, fields, xp.zeros_like(fields)))
        cover = self._smoothed(xp.astype(known, fields.dtype))
        low = sums / xp.where(known, cover, xp.full_like(cover, xp.nan))
        finer = xp.concat([low[..., 1:, :, :], fields], axis=-3)
        return xp.concat([low[..., :1, :, :], finer - low], axis=-3)

    def _smoothed(self, fields: Array) -> Array:
        xp = namespace(fields)
        rows = xp.fft.irfft(xp.fft.rfft(fields, n=self._size) * self._along, n=self._size)
        return self._across @ rows[..., : fields.shape[-1]]

"""Fields read on a plane around many lows at once, and summed by stage, on any array library."""

import numpy as np

from gpuoa.earth.differences import Differences
from gpuoa.earth.grid import Grid
from gpuoa.lows import measures
from gpuoa.lows.rings import Around, Centres, Lattice, Stencil, compass
from gpuoa.lows.smoothing import Smoother
from gpuoa_backends import Array, Backend, like, to_host

ANOMALIES = ("z", "t")
_AZIMUTHS = 16


class Centring:
    """Reads one grid at `offsets` km east of each centre, and as many towards its pole.

    The plane keeps distances and directions from the centre. A southern low is mirrored, so that
    lows of both hemispheres turn the same way.
    """

    def __init__(self, grid: Grid, offsets: np.ndarray, backend: Backend, precision: str) -> None:
        self._backend, self._precision = backend, precision
        self._smooth = Smoother(grid, backend, precision)
        self._lattice = Lattice(self._smooth.grid, backend, precision)
        self._differences = Differences(self._smooth.grid, backend, precision)
        x, y = np.meshgrid(offsets, offsets)
        self._distance, self._azimuth = np.hypot(x, y), np.arctan2(x, y)

    def sums(
        self,
        fields: dict[str, Array],
        time: np.ndarray,
        lat: np.ndarray,
        lon: np.ndarray,
        members: np.ndarray,
    ) -> dict[str, np.ndarray]:
        """For each variable the sum and the count of its known values, as (2, stage, y, x).

        `fields` are (time, y, x); the centres are (n,), and `members` (stage, n) is 1 or 0.
        `z` and `t` become anomalies, and a wind brings its vorticity and divergence.
        """
        xp = self._backend.xp
        parts = (time, *self._lattice.locate(lat, lon), members.astype(float), lat < 0)
        *place, weights, south = (self._backend.asarray(part, self._precision) for part in parts)
        planes = self._planes(fields, Centres(*place))
        south, totals = south[:, None, None], []
        for name, plane in planes.items():
            mirrored = xp.flip(-plane if name in ("v", "vorticity") else plane, axis=1)
            flat = xp.reshape(xp.where(south, mirrored, plane), (time.size, -1))
            known = xp.isfinite(flat)
            both = xp.stack([xp.where(known, flat, 0.0), xp.astype(known, flat.dtype)])
            totals.append(weights @ both)
        summed = to_host(xp.stack(totals)).reshape(len(planes), 2, -1, *self._distance.shape)
        return dict(zip(planes, summed.astype(float), strict=True))

    def _planes(self, fields: dict[str, Array], centres: Centres) -> dict[str, Array]:
        """Each variable as (centre, y, x), with north up."""
        even = {name: self._smooth(field) for name, field in fields.items()}
        if "u" in even:
            wind = even["u"], even["v"]
            even["vorticity"] = self._differences.vorticity(*wind)
            even["divergence"] = self._differences.divergence(*wind)
            even["u"], even["v"] = self._differences.to_grid_axes(*wind)
        wide = {name: self._lattice.widen(field) for name, field in even.items()}
        plane = Around(self._lattice, centres, self._distance, self._azimuth)
        found = {name: plane.read(field) for name, field in wide.items() if name not in ("u", "v")}
        rings = Around(self._lattice, centres, measures.RADII[:, None], compass(_AZIMUTHS))
        at_centre = Stencil(self._lattice, *centres)
        for name in [name for name in ANOMALIES if name in wide]:
            centre = at_centre(wide[name])
            anomaly = measures.anomaly(centre, rings.read(wide[name]))
            found[name] = found[name] - centre[:, None, None] + anomaly[:, None, None]
        if "u" in wide:
            outward, turning = plane.wind(wide["u"], wide["v"])
            east, north = (like(part(self._azimuth), outward) for part in (np.sin, np.cos))
            found["u"] = outward * east - turning * north
            found["v"] = outward * north + turning * east
        return found

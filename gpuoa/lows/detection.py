"""Finding and measuring the closed cyclones in a stack of fields, on any array library."""

import numpy as np
from scipy.spatial import KDTree

from gpuoa.earth.differences import Differences
from gpuoa.earth.grid import Grid
from gpuoa.earth.sphere import GRAVITY, RADIUS_KM, coriolis, position
from gpuoa.lows import measures
from gpuoa.lows.candidates import calm_centres, height_minima
from gpuoa.lows.measures import RADII, RING_STEP
from gpuoa.lows.rings import Around, Centres, Lattice, Stencil, compass, lat_lon
from gpuoa.lows.smoothing import Smoother
from gpuoa_backends import Array, Backend, like, to_host

Columns = dict[str, np.ndarray]

MIN_DEPTH = 10.0  # m
MIN_WIND = 5.0  # m/s
SEPARATION = 550.0  # km; nearer centres are one low
EQUATOR = 5.0  # degrees; nearer the equator no sense of rotation is cyclonic
GEOSTROPHIC = 10.0  # degrees; nearer the equator heights give no wind
SCREENING, CLOSING, MEASURING = 4, 32, 16  # azimuths


class Detector:
    """Finds lows on one grid. The array calls and host waits do not grow with the times."""

    def __init__(
        self,
        grid: Grid,
        backend: Backend,
        precision: str = "float32",
        *,
        min_depth: float = MIN_DEPTH,
        min_wind: float = MIN_WIND,
    ) -> None:
        self._backend, self._precision, self._xp = backend, precision, backend.xp
        self._min_depth, self._min_wind = min_depth, min_wind
        self._smooth = Smoother(grid, backend, precision)
        self._lattice = Lattice(self._smooth.grid, backend, precision)
        self._differences = Differences(self._smooth.grid, backend, precision)

    def __call__(self, fields: dict[str, Array]) -> Columns:
        """One entry per low, on the host, in order of `time` (an index) and place.

        The fields are (time, y, x): `z`, or `u` and `v`, or all three. Of `core` the anomaly is
        returned, and of any other field the value at the centre.
        """
        wide = self._prepare(fields)
        found = []
        if "z" in wide:
            found.append(self._closed_contours(wide["z"]))
        if "u" in wide:
            found.append(self._closed_circulations(wide["u"], wide["v"]))
        time, row, column, strength, by_wind = np.concatenate(found, axis=1)
        places = position(*self._lattice.places(row, column))
        index, lat, lon, closed = merge(time.astype(np.int64), places, strength, by_wind > 0)
        parts = (index, *self._lattice.locate(lat, lon))
        centres = Centres(*(self._backend.asarray(part, self._precision) for part in parts))
        measured = self._measure(wide, centres)
        values = to_host(self._xp.stack(list(measured.values()))).astype(float)
        lows = {"time": index, "lat": lat, "lon": lon, "closed": closed}
        return lows | dict(zip(measured, values, strict=True))

    def _prepare(self, fields: dict[str, Array]) -> dict[str, Array]:
        even = {name: self._smooth(field) for name, field in fields.items()}
        if "u" in even:
            even["vorticity"] = self._differences.vorticity(even["u"], even["v"])
            even["u"], even["v"] = self._differences.to_grid_axes(even["u"], even["v"])
        else:
            even["laplacian"] = self._differences.laplacian(even["z"])
        return {name: self._lattice.widen(field) for name, field in even.items()}

    def _rings(self, centres: Centres, azimuths: int) -> Around:
        return Around(self._lattice, centres, RADII[:, None], compass(azimuths))

    def _closed_contours(self, z: Array) -> np.ndarray:
        xp = self._xp
        centres, bottom = height_minima(z)
        # The slack keeps rounding in a flat-bottomed low from opening a drain.
        bottom = bottom[:, None, None] - 0.01
        rise = self._rings(centres, SCREENING).read(z) - bottom
        likely = xp.nonzero(measures.closed_depth(rise, turning=False) >= self._min_depth)[0]
        centres = centres.take(likely)
        rise = self._rings(centres, CLOSING).read(z) - xp.take(bottom, likely, axis=0)
        return self._passing(centres, measures.closed_depth(rise), self._min_depth, by_wind=False)

    def _closed_circulations(self, u: Array, v: Array) -> np.ndarray:
        xp = self._xp
        centres = calm_centres(u, v)
        likely = xp.any(measures.closed_rings(self._cyclonic(centres, u, v, SCREENING)), axis=-1)
        likely = likely & (xp.abs(self._lattice.latitude(centres)) >= EQUATOR)
        centres = centres.take(xp.nonzero(likely)[0])
        wind = measures.closed_wind(self._cyclonic(centres, u, v, CLOSING))
        return self._passing(centres, wind, self._min_wind, by_wind=True)

    def _cyclonic(self, centres: Centres, u: Array, v: Array, azimuths: int) -> Array:
        hemisphere = self._xp.sign(self._lattice.latitude(centres))
        return self._rings(centres, azimuths).wind(u, v)[1] * hemisphere[:, None, None]

    def _passing(
        self, centres: Centres, strength: Array, least: float, *, by_wind: bool
    ) -> np.ndarray:
        """Host rows of time, row, column, strength and kind, for the strong enough."""
        xp = self._xp
        time, kind = xp.astype(centres.time, strength.dtype), xp.full_like(strength, float(by_wind))
        rows = to_host(xp.stack([time, centres.row, centres.column, strength, kind]))
        return rows[:, rows[3] >= least].astype(float)

    def _measure(self, wide: dict[str, Array], centres: Centres) -> dict[str, Array]:
        xp = self._xp
        at_centre, rings = Stencil(self._lattice, *centres), self._rings(centres, MEASURING)
        found = {name: at_centre(field) for name, field in wide.items() if name not in ("u", "v")}
        lat = self._lattice.latitude(centres)
        if "core" in wide:
            around = rings.read(wide["core"])
            inner = (found["core"] + xp.mean(around[:, 0, :], axis=-1)) / 2
            found["core"] = measures.anomaly(inner, around)
        if "z" in wide:
            rise = rings.read(wide["z"]) - found["z"][:, None, None]
            found["depth"] = -measures.anomaly(xp.zeros_like(lat), rise)
        if "u" in wide:
            turning = rings.wind(wide["u"], wide["v"])[1]
            cyclonic = xp.mean(turning, axis=-1) * xp.sign(lat)[:, None]
            found["wind"], found["radius"] = measures.peak(cyclonic, RING_STEP)
            found["westerly"] = -measures.outermost(measures.northward_part(turning))
        else:
            per_slope = GRAVITY / coriolis(xp.where(xp.abs(lat) >= GEOSTROPHIC, lat, xp.nan))
            mean = xp.mean(rise, axis=-1)
            found["radius"] = measures.peak(mean[:, 1:] - mean[:, :-1], 1.5 * RING_STEP)[1]
            found["vorticity"] = per_slope * found.pop("laplacian")
            slope = measures.northward_part(rise) / like(RADII * 1000, rise)
            found["westerly"] = -per_slope * measures.outermost(slope)
        return found


def merge(
    time: np.ndarray, places: np.ndarray, strength: np.ndarray, by_wind: np.ndarray
) -> tuple[np.ndarray, ...]:
    """One centre for each low: time, lat, lon, and what is closed (`height`, `wind`, `both`).

    Of centres (unit vectors) within `SEPARATION` at one time, the deepest height minimum and the
    strongest circulation count, and the low lies midway between those two.
    """
    order = np.lexsort((*places.T, -strength, by_wind))
    time, places, by_wind = time[order], places[order], by_wind[order]
    tree = KDTree(np.column_stack([places, time]))
    better, worse = tree.query_pairs(SEPARATION / RADIUS_KM, output_type="ndarray").T
    mixed = by_wind[worse] & ~by_wind[better]
    partner = np.full(time.size, time.size)
    np.minimum.at(partner, better[mixed], worse[mixed])
    both = partner < time.size
    lat, lon = lat_lon(places + places[np.where(both, partner, np.arange(time.size))])
    kept = np.setdiff1d(np.arange(time.size), worse)
    kept = kept[np.lexsort((lon[kept].round(2), lat[kept].round(2), time[kept]))]
    closed = np.where(by_wind, "wind", np.where(both, "both", "height"))
    return time[kept], lat[kept], lon[kept], closed[kept]

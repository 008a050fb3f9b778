"""A simulated atmosphere: a seeded, analytic function of time, pressure and place.

Height is a zonal mean plus travelling waves. Virtual temperature is its exact hydrostatic
derivative, and the wind is nearly geostrophic. It is the known truth of tests, benchmarks and the
demo, and is made on the host. Throughout, x = ln(1000 hPa / p).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gpuoa.earth.sphere import GRAVITY, RADIAN, RADIUS_KM, coriolis
from gpuoa.earth.thermodynamics import GAS_CONSTANT, specific_humidity, virtual_temperature
from gpuoa.simulate.waves import Waves

_METRES_PER_KELVIN = GAS_CONSTANT / GRAVITY  # thickness of a unit of x
_RADIUS = RADIUS_KM * 1000

# Each vertical structure is a Gaussian in x: its centre, its width, the standard deviation of
# its height in m, and the wavelength in km at which its wind is strongest.
_STRUCTURES = (
    (1.25, 1.1, 115.0, 4000.0),
    (-0.25, 0.6, 65.0, 4000.0),
    (0.7, 0.55, 15.0, 1800.0),
    (1.4, 0.5, 20.0, 1800.0),
    (2.3, 0.7, 25.0, 4000.0),
    (4.0, 1.3, 110.0, 12000.0),
)
_DIVERGENT = 0.2  # divergent over rotational wind
_TROPICAL = 0.3  # unbalanced wind at the equator over the balanced wind of middle latitudes


@dataclass(frozen=True)
class Atmosphere:
    """One realisation of the weather, with scales from 500 to 8,000 km."""

    seed: int = 0

    def __call__(
        self, times: ArrayLike, levels: ArrayLike, lat: ArrayLike, lon: ArrayLike
    ) -> dict[str, np.ndarray]:
        """z, t, td, u and v, each (time, level, *lat.shape); `levels` in hPa."""
        lat, lon = np.broadcast_arrays(np.asarray(lat, float), np.asarray(lon, float))
        days = np.atleast_1d(np.asarray(times, "datetime64[s]")).astype(float) / 86400
        pressure = np.atleast_1d(np.asarray(levels, float))[:, None]
        x = np.log(1000 / pressure)
        z, virtual, u = _mean_state(days, x, lat.ravel())
        centre, width = np.array(_STRUCTURES).T[:2]
        shapes = np.exp(-(((x - centre) / width) ** 2))  # (level, structure)
        slopes = -2 * (x - centre) / width**2 * shapes
        height, east, north, dryness = self._eddies(days, lat.ravel(), lon.ravel())
        virtual += slopes @ height / _METRES_PER_KELVIN
        dryness = shapes @ dryness / np.linalg.norm(shapes, axis=1, keepdims=True).clip(0.1)
        t, td = _moisten(virtual, dryness, pressure)
        fields = {"z": z + shapes @ height, "t": t, "td": td}
        fields |= {"u": u + shapes @ east, "v": shapes @ north}
        return {name: one.reshape(*one.shape[:2], *lat.shape) for name, one in fields.items()}

    @cached_property
    def _waves(self) -> list[Waves]:
        random = np.random.default_rng([self.seed, 0])
        return [Waves.draw(random, wavelength) for *_, wavelength in _STRUCTURES]

    def _eddies(self, days: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """Height, east wind, north wind and unit dryness, (4, time, structure, point)."""
        phi = lat * RADIAN
        storminess = 1 - 0.85 * np.exp(-((lat / 30) ** 2))
        growth = (1 - storminess) * 2 * lat / 30**2 / RADIAN  # its derivative in latitude
        balance = _balance(lat)
        usual = _balance(np.array(45.0))
        divergent = _DIVERGENT * usual
        unbalanced = _TROPICAL * usual * np.cos(phi) ** 24
        eddies = np.empty((4, days.size, len(_STRUCTURES), lat.size))
        for index, (waves, (_, _, size, _)) in enumerate(
            zip(self._waves, _STRUCTURES, strict=True)
        ):
            value, east, north = waves.patterns(lat, lon)
            mass, loose, damp = waves.clocks(days)
            slope = growth * value + storminess * north
            eddies[0, :, index] = size * mass @ (storminess * value)
            eddies[1, :, index] = size * mass @ (-balance * slope)
            eddies[1, :, index] += size * loose @ (divergent * east - unbalanced * north)
            eddies[2, :, index] = size * mass @ (balance * storminess * east)
            eddies[2, :, index] += size * loose @ (divergent * north + unbalanced * east)
            eddies[3, :, index] = damp @ value
        return eddies


def _balance(lat: np.ndarray) -> np.ndarray:
    """g / (f a), the wind of a height slope of 1 m per radian; it fades out at the equator."""
    f = coriolis(np.where(lat == 0, 1.0, lat))
    return GRAVITY / (f * _RADIUS) * -np.expm1(-((lat / 12) ** 2))


def _mean_state(days: np.ndarray, x: np.ndarray, lat: np.ndarray) -> list[np.ndarray]:
    """Zonal height, virtual temperature and geostrophic wind, each (time, level, point).

    The seasons blend a northern winter with a southern one, which keeps all three consistent.
    """
    northern = (0.5 + 0.5 * np.cos(2 * np.pi * (days - 20) / 365.2422))[:, None, None]
    step = 1e-3  # degrees
    states = []
    for side in (1, -1):
        rise = _zonal(x, side * (lat + step))[0] - _zonal(x, side * (lat - step))[0]
        states.append((*_zonal(x, side * lat), -_balance(lat) * rise / (2 * step * RADIAN)))
    return [south + northern * (north - south) for north, south in zip(*states, strict=True)]


def _zonal(x: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Height and virtual temperature (level, point) in a northern winter."""
    sine = np.sin(lat * RADIAN)
    winter = 0.5 + 0.5 * np.tanh(3 * sine)
    front = 1 - np.exp(-((sine / (0.78 - 0.12 * winter)) ** 4))
    polar = (0.5 * sine**2 + 0.5 * front) * (0.6 + 0.5 * winter)  # 0 at the equator
    ground, lapse = 303 - 50 * polar, 50 - 16 * polar  # K, and K per unit of x
    tropopause = 1.2 + 1.05 * np.exp(-2.2 * polar)
    aloft = 233 - 26 * polar**2  # at 10 hPa
    warming = (aloft - ground + lapse * tropopause) / (np.log(100) - tropopause)
    ramp, area = _ramp(x - tropopause)
    virtual = ground - lapse * x + (lapse + warming) * ramp
    integral = ground * x - lapse * x**2 / 2 + (lapse + warming) * (area - _ramp(-tropopause)[1])
    return 100 + 70 * np.sin(np.pi * sine**2) * (1 - front) + _METRES_PER_KELVIN * integral, virtual


def _ramp(y: np.ndarray, width: float = 0.12) -> tuple[np.ndarray, np.ndarray]:
    """max(y, 0) with a rounded corner, and its integral."""
    root = np.hypot(y, width)
    return (y + root) / 2, (y * (y + root) + width**2 * np.arcsinh(y / width)) / 4


def _moisten(
    virtual: np.ndarray, dryness: np.ndarray, pressure: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Temperature and dew point that give this virtual temperature, with td < t."""
    stratosphere = 10 * np.log(200 / pressure).clip(0)
    coldest = virtual / virtual_temperature(1, specific_humidity(virtual, pressure.clip(300)))
    depression = (11 - 7 * pressure / 1000).clip(1) * np.exp(0.6 * dryness)
    td = coldest - 40 * np.tanh(depression / 40) - stratosphere
    return virtual / virtual_temperature(1, specific_humidity(td, pressure)), td

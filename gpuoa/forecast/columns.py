"""Work along the pressure axis of arrays (level, ...), whose first level is the lowest."""

import numpy as np

from gpuoa.earth import thermodynamics as air
from gpuoa.earth.sphere import GRAVITY
from gpuoa_backends import Array, like, namespace

LOWEST_TOP = 300.0  # hPa; a column's winds and temperatures must reach this high
LOWEST_HUMID_TOP = 500.0  # hPa; and its humidities this high
HIGHEST_BOTTOM = 500.0  # hPa; no ground is higher


class Levels:
    """Falling pressure levels in hPa, shaped to broadcast against `reference` (level, ...)."""

    def __init__(self, hectopascals: np.ndarray, reference: Array) -> None:
        self.values = [float(level) for level in hectopascals]
        self._xp = namespace(reference)
        shape = (-1, *[1] * (reference.ndim - 1))
        steps = -np.diff(hectopascals)
        self.pressure = like(np.reshape(self.values, shape), reference)
        self.steps = like(np.reshape(steps, shape).astype(float), reference)  # between levels, hPa
        layers = np.convolve(steps, [0.5, 0.5]) * 100 / GRAVITY
        self.mass = like(np.reshape(layers, shape), reference)  # of each level's layer, kg m-2

    def total(self, field: Array) -> Array:
        """(1/g) ∫ field dp over the whole column, by the trapezoid rule."""
        return self._xp.sum(field * self.mass, axis=0)

    def share(self, bottom: Array, top: Array) -> tuple[Array, Array]:
        """For each step between levels, its mass from `bottom` to `top` and where that is centred.

        The mass is in kg m-2, and the centre is a fraction of the step from its lower level.
        """
        low, high = (
            limit((self.pressure[:-1, ...] - edge) / self.steps, 0, 1) for edge in (bottom, top)
        )
        return (high - low) * (self.steps * (100 / GRAVITY)), (high + low) / 2

    def slope(self, field: Array) -> Array:
        """∂field/∂p per Pa, for each step between levels."""
        return (field[:-1, ...] - field[1:, ...]) / (100 * self.steps)

    def kinematic_omega(self, divergence: Array) -> Array:
        """ω in Pa s-1 from continuity: zero at the bottom, and corrected to zero at the top.

        The correction takes the column's mean divergence from every level.
        """
        lifts = (divergence[:-1, ...] + divergence[1:, ...]) * (50 * self.steps)
        omega = [self._xp.zeros_like(lifts[0, ...])]
        for lift in self._xp.unstack(lifts):
            omega.append(omega[-1] + lift)
        height = (self.values[0] - self.pressure) / (self.values[0] - self.values[-1])
        return self._xp.stack(omega) - omega[-1] * height

    def mend(self, t: Array, td: Array, *winds: Array) -> list[Array]:
        """Fill gaps in the manner of Tsao and Tseng (1989); too short a column stays NaN.

        Below the lowest value, as under the ground, the temperature rises 6.5 K/km, and specific
        humidity and wind stay as they are. Above the highest humidity the relative humidity falls
        in proportion to pressure, which from 300 hPa is a sixth each 50 hPa. Other gaps are
        interpolated in ln p, and above the highest value that value holds.
        """
        xp, pressure = self._xp, self.pressure
        filled_t, bottom, _ = self._bridge(t, LOWEST_TOP)
        exponent = air.GAS_CONSTANT * air.STANDARD_LAPSE_RATE / GRAVITY
        t = xp.where(pressure > bottom, filled_t * (pressure / bottom) ** exponent, filled_t)
        rh, bottom, top = self._bridge(air.relative_humidity(t, td), LOWEST_HUMID_TOP)
        q, _, _ = self._bridge(air.specific_humidity(td, pressure), LOWEST_HUMID_TOP)
        aloft = air.dew_point_from_relative(t, xp.where(pressure < top, rh * pressure / top, rh))
        td = xp.where(pressure > bottom, air.dew_point_from_specific(q, pressure), aloft)
        return [t, td, *(self._bridge(wind, LOWEST_TOP)[0] for wind in winds)]

    def _bridge(self, field: Array, lowest_top: float) -> tuple[Array, Array, Array]:
        """The field without gaps, and the pressures of its lowest and highest values."""
        xp = self._xp
        gaps = xp.isnan(field)
        nothing = xp.full_like(field, xp.nan)
        known_at = xp.where(gaps, nothing, self.pressure)
        below, below_at = _carried(field, 1), _carried(known_at, 1)
        above, above_at = _carried(field, -1), _carried(known_at, -1)
        span = xp.where(gaps, xp.log(above_at / below_at), nothing)
        between = below + (above - below) * xp.log(self.pressure / below_at) / span
        nearest = xp.where(xp.isnan(below), above, below)
        bottom, top = above_at[0, ...], below_at[-1, ...]
        filled = xp.where(xp.isnan(between), nearest, between)
        return (
            xp.where((bottom > HIGHEST_BOTTOM) & (top <= lowest_top), filled, nothing),
            bottom,
            top,
        )


def limit(field: Array, least: float | None = None, most: float | None = None) -> Array:
    """`clip`, without making the host wait for the device."""
    xp = namespace(field)
    if least is not None:
        field = xp.maximum(field, xp.full_like(field, least))
    return field if most is None else xp.minimum(field, xp.full_like(field, most))


def within(field: Array, centre: Array) -> Array:
    """The field at a fraction of each step between levels."""
    return field[:-1, ...] + (field[1:, ...] - field[:-1, ...]) * centre


def _carried(field: Array, way: int) -> Array:
    """Each gap takes the nearest value below it (`way` 1) or above it (−1)."""
    xp = namespace(field)
    layers = list(xp.unstack(field))[::way]
    for index in range(1, len(layers)):
        layers[index] = xp.where(xp.isnan(layers[index]), layers[index - 1], layers[index])
    return xp.stack(layers[::way])

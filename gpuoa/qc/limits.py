"""Checks of single values: range, dew point and ground; and Hu's (1977) icing check."""

import numpy as np

from gpuoa.earth.thermodynamics import ZERO_CELSIUS
from gpuoa.qc.profiles import count, next_below, only, running_count
from gpuoa_backends import Array, like, namespace

# Wide enough for a typhoon's eye, a desert afternoon, the polar vortex and a sudden warming.
# Columns: hPa; lowest and highest height in m; coldest and warmest in °C; fastest wind in m/s.
_LIMITS = np.array(
    [
        (1100, -2100, 0, -90, 60, 100),
        (1000, -1300, 800, -90, 60, 100),
        (850, 100, 2000, -90, 48, 110),
        (700, 1800, 3550, -90, 36, 110),
        (500, 4200, 6250, -80, 20, 120),
        (400, 5700, 8000, -85, 10, 140),
        (300, 7400, 10200, -90, 0, 160),
        (200, 9800, 13100, -100, -10, 170),
        (100, 13500, 17400, -105, -10, 160),
        (50, 17200, 21800, -105, 0, 160),
        (10, 25500, 33500, -105, 40, 200),
        (1, 38000, 53000, -105, 70, 250),
        (0.01, 60000, 90000, -150, 70, 250),
    ]
)
_DRIEST, _DAMPEST = 130.0, 311.0  # dew points, K
_ROUNDING = 1.0  # K by which a dew point in cloud may be reported over the temperature
_BURIED = 50.0  # m under the station; station lists and heights are not more exact
_ICED_SPREAD = 1.5  # K
_ICED_DEPTH = 0.45  # in ln p. Real winter air is isothermal from 1000 to 700 hPa (0.36).


def bounds(pressure: np.ndarray) -> np.ndarray:
    """Lowest and highest z, coldest and warmest t, and fastest wind: (*pressure.shape, 5)."""
    x, known = -np.log(pressure), -np.log(_LIMITS[:, 0])
    table = _LIMITS[:, 1:] + [0, 0, ZERO_CELSIUS, ZERO_CELSIUS, 0]
    return np.stack([np.interp(x, known, column) for column in table.T], axis=-1)


def out_of_range(
    z: Array, t: Array, td: Array, u: Array, v: Array, limits: Array
) -> tuple[Array, Array, Array, Array]:
    """Where height, temperature, dew point and wind are impossible; `limits` are the `bounds`."""
    xp = namespace(z)
    lowest, highest, coldest, warmest, fastest = xp.unstack(limits, axis=-1)
    return (
        (z < lowest) | (z > highest),
        (t < coldest) | (t > warmest),
        (td < _DRIEST) | (td > _DAMPEST),
        (xp.hypot(u, v) > fastest) | (xp.abs(u) > fastest) | (xp.abs(v) > fastest),
    )


def supersaturated(t: Array, td: Array) -> tuple[Array, Array]:
    """Where the dew point is clearly over the temperature; and saturation where it barely is."""
    clearly = td > t + _ROUNDING
    return clearly, only((td > t) & ~clearly, t)


def underground(z: Array, elevation: Array, highest: Array) -> tuple[Array]:
    """Levels under the station. A level with no height is taken to lie at its `highest`."""
    xp = namespace(z)
    return (xp.where(xp.isnan(z), highest, z) < elevation - _BURIED,)


def iced(t: Array, levels: np.ndarray) -> tuple[Array]:
    """The levels over one at 0 to −10 °C from which the temperature stays put.

    It must stay within 1.5 K at the next two levels, as in Hu, and through a depth that no
    winter inversion has. `t` is (sounding, level).
    """
    xp = namespace(t)
    x = like(np.log(levels[0] / levels), t)
    rise = x[None, :] - x[:, None]  # (start, level)
    later = (rise > 0) & ~xp.isnan(t)[:, None, :]
    moved = later & (xp.abs(t[:, None, :] - t[:, :, None]) >= _ICED_SPREAD)
    stuck = later & (running_count(moved) == 0)
    deep = xp.any(stuck & (rise >= _ICED_DEPTH), axis=-1) & (count(stuck, t) >= 2)
    start = deep & (t <= ZERO_CELSIUS) & (t >= ZERO_CELSIUS - 10)
    return (~xp.isnan(next_below(only(start, t))),)


def may_be_iced(t: Array, levels: np.ndarray) -> Array:
    """Soundings worth giving to `iced`: still near freezing far over a level that was."""
    xp = namespace(t)
    x = np.log(levels[0] / levels)
    near = xp.astype(xp.abs(t - (ZERO_CELSIUS - 5)) < 5 + _ICED_SPREAD, t.dtype)
    far = like((x[None, :] - x[:, None] >= _ICED_DEPTH).astype(float), t)
    return xp.any((near @ far) * near > 0, axis=-1)

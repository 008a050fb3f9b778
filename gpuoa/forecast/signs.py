"""The fields behind Chi's (1989) signs of organised convection, for arrays (..., y, x)."""

from gpuoa.earth import thermodynamics as air
from gpuoa.earth.differences import Differences, Kinematics
from gpuoa.earth.sphere import RADIAN
from gpuoa_backends import Array, namespace

ENTRANCES = ("none", "cyclonic_side", "anticyclonic_side")

_TINY = 1e-20


def upper_signs(
    u: Array, v: Array, lat: Array, differences: Differences, *, jet: float
) -> dict[str, Array]:
    """Divergence, split into the spreading and the speeding up of the flow; and the jet streaks.

    A streak is where the wind reaches `jet` (m s-1), and its entrance is where air speeds up.
    """
    xp = namespace(u, v)
    parts, speed = differences.kinematics(u, v), xp.sqrt(u * u + v * v)
    stretching, shearing = _along(parts, u, v)
    speeding, gap = (parts.divergence + stretching) / 2, 0 * stretching
    streak = speed >= jet
    entrance = streak & (speeding > 0)
    anticyclonic = entrance & ((parts.vorticity - shearing) * lat < 0)  # the shear is −∂V/∂n
    return {
        "upper_wind_speed": speed,
        "upper_divergence": parts.divergence,
        "upper_diffluence": parts.divergence - speeding,
        "upper_speed_divergence": speeding,
        "jet_streak": xp.astype(streak, u.dtype) + 0 * speed,
        "jet_entrance": xp.astype(entrance, u.dtype) + xp.astype(anticyclonic, u.dtype) + gap,
    }


def lower_signs(
    t: Array,
    td: Array,
    u: Array,
    v: Array,
    pressure: float,
    differences: Differences,
    *,
    jet: float,
) -> dict[str, Array]:
    """Convergence, deformation and the supply of warm, moist air at one level (hPa)."""
    xp = namespace(t, td, u, v)
    parts, speed = differences.kinematics(u, v), xp.sqrt(u * u + v * v)
    east, north = differences.gradient(t)
    squeeze = parts.divergence + _along(parts, east, north)[0]
    sharpness = air.potential_temperature(xp.sqrt(east * east + north * north), pressure)
    q = air.specific_humidity(td, pressure)
    return {
        "lower_wind_speed": speed,
        "lower_jet": xp.astype(speed >= jet, u.dtype) + 0 * speed,
        "lower_convergence": -parts.divergence,
        "lower_vorticity": parts.vorticity,
        "deformation": xp.sqrt(parts.stretching**2 + parts.shearing**2),
        "dilatation_axis": 90 - xp.atan2(parts.shearing, parts.stretching) / (2 * RADIAN),
        "frontogenesis": -sharpness * squeeze / 2,  # Petterssen's
        "temperature_advection": -(u * east + v * north),
        "moisture_flux_convergence": -differences.divergence(q * u, q * v),
        "theta_e": air.equivalent_potential_temperature(t, td, pressure),
    }


def stability_indices(t: dict[float, Array], td: dict[float, Array]) -> dict[str, Array]:
    """Total totals and the K index, from temperatures and dew points (K) by level (hPa)."""
    warm_and_moist = (t[850] - t[500]) + td[850]
    return {
        "total_totals": warm_and_moist - t[500],
        "k_index": (warm_and_moist - air.ZERO_CELSIUS) - (t[700] - td[700]),
    }


def _along(parts: Kinematics, east: Array, north: Array) -> tuple[Array, Array]:
    """Stretching and shearing deformation on axes turned so that x follows a vector."""
    size = east * east + north * north + _TINY
    cos, sin = (east * east - north * north) / size, 2 * east * north / size
    return (
        parts.stretching * cos + parts.shearing * sin,
        parts.shearing * cos - parts.stretching * sin,
    )

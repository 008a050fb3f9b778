"""Kuo's (1974) cumulus scheme; equation numbers are those of Tsao and Tseng (1989)."""

from dataclasses import dataclass

from gpuoa.earth import thermodynamics as air
from gpuoa.earth.differences import Differences
from gpuoa.earth.sphere import GRAVITY
from gpuoa.errors import InputError, unknown, warn
from gpuoa.forecast.cloud import classify, lift
from gpuoa.forecast.columns import Levels, limit, within
from gpuoa_backends import Array, namespace

CLOSURES = ("krishnamurti", "anthes", "kuo")
CLOUD_TIME = 1800.0  # s: τ, and also δt

_KUO_FRACTION = 0.02
_LEAST_INSTABILITY = 1e-4  # K Pa-1; eqs. 17 and 18 divide by it
_TINY = 1e-30


@dataclass(frozen=True)
class Closure:
    """How b, the part of the moisture supply that moistens the column, is chosen."""

    name: str = "krishnamurti"
    critical_humidity: float = 50.0  # Anthes's RH_c, in per cent
    exponent: float = 1.0  # Anthes's n

    def __post_init__(self) -> None:
        if self.name not in CLOSURES:
            raise unknown("closure", self.name, CLOSURES)
        if not 0 <= self.critical_humidity < 100:
            given = f"{self.critical_humidity:g}"
            raise InputError(f"the critical humidity must be from 0 to below 100 %, not {given}")
        if not self.exponent > 0:
            raise InputError(f"the exponent must be above 0, not {self.exponent:g}")
        usual = Closure.critical_humidity, Closure.exponent
        if self.name != "anthes" and (self.critical_humidity, self.exponent) != usual:
            warn(f"critical humidity and exponent are for the anthes closure, not {self.name}")

    def fraction(self, supply: Array, vertical: Array, humidity: Array) -> Array:
        """b from the supply M_t, its vertical part (eq. 21) and the column's mean RH in %."""
        if self.name == "kuo":
            return namespace(supply).full_like(supply, _KUO_FRACTION)
        if self.name == "anthes":
            return limit((100 - humidity) / (100 - self.critical_humidity), 0, 1) ** self.exponent
        return limit(1 - vertical / limit(supply, least=_TINY), 0, 1)


def convect(
    t: Array,
    td: Array,
    u: Array,
    v: Array,
    omega: Array | None = None,
    *,
    levels: Levels,
    differences: Differences,
    closure: Closure,
) -> dict[str, Array]:
    """The scheme for fields (level, ..., y, x); without `omega` (Pa s-1) it comes from the wind.

    Results are in SI units, pressures aside, and have a level axis or none. A column with a gap,
    or beside one, is NaN throughout.
    """
    xp = namespace(t)
    td = xp.minimum(td, t)
    q = air.specific_humidity(td, levels.pressure)
    if omega is None:
        omega = levels.kinematic_omega(differences.divergence(u, v))
    cloud = lift(t, td, levels)

    # By continuity, the flux form of eq. 10 is the sum of eqs. 20 and 21.
    mass, centre = levels.share(cloud.base, cloud.top)
    vertical = -xp.sum(mass * within(omega, centre) * levels.slope(q), axis=0)
    supply = vertical + xp.sum(mass * within(differences.advection(q, u, v), centre), axis=0)
    active = cloud.buoyant & (supply > 0)
    used = xp.where(active, supply, xp.zeros_like(supply))

    humidity = levels.total(air.relative_humidity(t, td)) / xp.sum(levels.mass)
    fraction = closure.fraction(supply, vertical, humidity)
    rain = (1 - fraction) * used

    # Eq. 12: the water that it takes to turn the layer into cloud, as heat and as vapour.
    # Its cold parts may cancel at most half of the rest, as in `_net_warm`.
    deficit = air.HEAT_CAPACITY / air.LATENT_HEAT * (cloud.t - t) + (cloud.q - q)
    lacks = mass * within(deficit, centre)
    needed = xp.maximum(xp.sum(lacks, axis=0), xp.sum(limit(lacks, least=0), axis=0) / 2)
    cover = used * CLOUD_TIME / (xp.maximum(needed, used * CLOUD_TIME) + _TINY)

    inside = active & (levels.pressure < cloud.base) & (levels.pressure >= cloud.top)
    excess = xp.where(inside, cloud.t - t, xp.zeros_like(t))
    warmth = _net_warm(air.potential_temperature(excess, levels.pressure), levels)
    wetness = xp.where(inside, limit(cloud.q - q, least=0), xp.zeros_like(t))
    cloud_omega = -warmth / (CLOUD_TIME * _instability(t, q, mass, levels))
    few = limit(cover, most=0.5)  # eq. 16 holds for a small cover, and fails at 1
    carrier = few / (1 - few) * cloud_omega

    gap = 0 * (supply + humidity)
    cloudless = xp.where(active, gap, xp.full_like(gap, xp.nan))
    heat = air.LATENT_HEAT / air.HEAT_CAPACITY * rain
    return {
        "rain_rate": rain + gap,
        "moisture_convergence": supply + gap,
        "moistening_fraction": fraction + cloudless,
        "cloud_cover": cover + gap,
        "cloud_base": cloud.base + cloudless,
        "cloud_top": cloud.top + cloudless,
        "cloud_type": classify(excess, cloud.top, levels) + gap,
        "omega": omega,
        "cloud_omega": cloud_omega + gap,
        "cloud_excess": excess + gap,
        "heating": _spread(heat + gap, warmth, levels),  # eq. 23
        "moistening": _spread(fraction * used + gap, wetness, levels),  # eq. 27
        "eddy_heating": _eddy_tendency(carrier * warmth, inside, levels) + gap,  # eqs. 24 and 25
        "eddy_moistening": _eddy_tendency(carrier * wetness, inside, levels) + gap,  # 28 and 29
    }


def _net_warm(excess: Array, levels: Levels) -> Array:
    """The excess, its cold parts scaled down to at most half of its warm parts.

    Eq. 23 divides by the column's total, which would otherwise vanish or turn the profile over.
    """
    warm = limit(excess, least=0)
    cold = warm - excess
    return warm - cold * limit(levels.total(warm) / (2 * levels.total(cold) + _TINY), most=1)


def _spread(amount: Array, shape: Array, levels: Levels) -> Array:
    """The profile of a given shape whose mass-weighted total is `amount`."""
    return shape * (amount / (levels.total(shape) + _TINY))


def _instability(t: Array, q: Array, mass: Array, levels: Levels) -> Array:
    """The mean ∂θe/∂p of the cloud's unstable layers (eq. 17), or else that of θe* (eq. 18)."""
    xp = namespace(t)
    theta = air.potential_temperature(t, levels.pressure)

    def mean_slope(humidity: Array) -> Array:
        theta_e = theta * xp.exp(air.LATENT_HEAT / air.HEAT_CAPACITY * humidity / t)  # eq. 9
        slope = levels.slope(theta_e)
        unstable = xp.where(slope > 0, mass, xp.zeros_like(mass))
        return xp.sum(unstable * slope, axis=0) / (xp.sum(unstable, axis=0) + _TINY)

    convective, conditional = mean_slope(q), mean_slope(air.specific_humidity(t, levels.pressure))
    return limit(xp.where(convective > 0, convective, conditional), least=_LEAST_INSTABILITY)


def _eddy_tendency(flux: Array, inside: Array, levels: Levels) -> Array:
    """−∂flux/∂p. Nothing crosses the cloud's base or top, so the column's total is zero."""
    xp = namespace(flux)
    between = within(flux, 0.5) * xp.astype(inside[:-1, ...] & inside[1:, ...], flux.dtype)
    closed = xp.zeros_like(flux[:1, ...])
    faces = xp.concat([closed, between, closed], axis=0)
    return (faces[1:, ...] - faces[:-1, ...]) / (GRAVITY * levels.mass)

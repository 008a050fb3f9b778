"""Kuo's model cloud: the air of the lowest level, lifted without mixing."""

import itertools
from typing import NamedTuple

from gpuoa.earth import thermodynamics as air
from gpuoa.forecast.columns import Levels, limit
from gpuoa_backends import Array, namespace

CLOUD_TYPES = ("none", "A", "B", "C", "D")

_SHALLOW_TOP = 500.0  # hPa
_DIP = 0.5  # K by which the excess must fall between two of its maxima


class Cloud(NamedTuple):
    """The lifted air in columns (level, ...). Pressures are in hPa."""

    t: Array  # (level, ...), K
    q: Array  # (level, ...), kg/kg
    base: Array  # the lifting condensation level
    top: Array  # the highest equilibrium level; the top of the column where it is not `buoyant`
    buoyant: Array  # whether it is warmer than its surroundings at any level above the base


def lift(t: Array, td: Array, levels: Levels) -> Cloud:
    """Lift the first level of (level, ...) on the dry adiabat, and then on the pseudo-adiabat."""
    xp = namespace(t, td)
    start_t, start_td, start = t[0, ...], td[0, ...], levels.values[0]
    base_t = xp.minimum(air.condensation_temperature(start_t, start_td), start_t)
    base = start * (base_t / start_t) ** (1 / air.KAPPA)
    path = xp.minimum(xp.broadcast_to(levels.pressure, t.shape), base)
    saturated = [base_t]
    for lower, upper in itertools.pairwise(xp.unstack(path)):
        saturated.append(_moist_step(saturated[-1], lower, upper))
    moist = xp.stack(saturated)
    condensing = levels.pressure < base
    cloud_t = xp.where(condensing, moist, start_t * (levels.pressure / start) ** air.KAPPA)

    excess = cloud_t - t
    warm = condensing & (excess > 0)
    below, above = excess[:-1, ...], excess[1:, ...]
    fraction = below / xp.where(warm[:-1, ...] & (above <= 0), below - above, below + 1e-30)
    reach = levels.pressure[:-1, ...] - fraction * levels.steps
    top = xp.min(xp.where(warm[:-1, ...], reach, base), axis=0)
    buoyant = xp.any(warm, axis=0)
    top = xp.where(buoyant & ~warm[-1, ...], top, limit(base, most=levels.values[-1]))
    return Cloud(cloud_t, air.specific_humidity(moist, path), base, top, buoyant)


def classify(excess: Array, top: Array, levels: Levels) -> Array:
    """The index in `CLOUD_TYPES`, from the cloud's excess temperature, which is 0 outside it.

    A: colder than its surroundings on the whole. B: a top below 500 hPa. C: two maxima of the
    excess. D: one maximum.
    """
    xp = namespace(excess)
    warmth = xp.unstack(limit(excess, least=0))
    from_below = list(itertools.accumulate(warmth, xp.maximum))
    from_above = list(itertools.accumulate(warmth[::-1], xp.maximum))[::-1]
    dips = xp.minimum(xp.stack(from_below), xp.stack(from_above)) - xp.stack(warmth)
    kind = xp.full_like(top, CLOUD_TYPES.index("D"))
    for name, holds in (
        ("C", xp.max(dips, axis=0) > _DIP),
        ("B", top > _SHALLOW_TOP),
        ("A", levels.total(excess) < 0),
        ("none", from_below[-1] == 0),
    ):
        kind = xp.where(holds, xp.full_like(top, CLOUD_TYPES.index(name)), kind)
    return kind


def _moist_step(t: Array, lower: Array, upper: Array) -> Array:
    """One fourth-order Runge-Kutta step in ln p along the pseudo-adiabat."""
    xp = namespace(t)
    step, middle = xp.log(upper / lower), xp.sqrt(upper * lower)
    first = _moist_lapse(t, lower)
    second = _moist_lapse(t + step / 2 * first, middle)
    third = _moist_lapse(t + step / 2 * second, middle)
    fourth = _moist_lapse(t + step * third, upper)
    return t + step / 6 * (first + 2 * (second + third) + fourth)


def _moist_lapse(t: Array, pressure: Array) -> Array:
    """dT/d ln p = (RT + Lr) / (cp + εL²r/RT²), with r the saturation mixing ratio."""
    vapour = air.vapour_pressure(t)
    latent = (air.LATENT_HEAT * air.EPSILON) * vapour / (pressure - vapour)
    uptake = (air.EPSILON * air.LATENT_HEAT / air.GAS_CONSTANT) * latent / (t * t)
    return (air.GAS_CONSTANT * t + latent) / (air.HEAT_CAPACITY + uptake)

"""What rings of values (centre, radius, azimuth) say about a low. The radii are `RADII`."""

import numpy as np

from gpuoa.lows.rings import compass
from gpuoa_backends import Array, like, namespace

RING_STEP = 150.0  # km
RADII = RING_STEP * np.arange(1, 9)
SURROUNDINGS = 6  # the rings out to 900 km; depth and core are taken against the last
LEAST_CLOSING_WIND = 1.0  # m/s, cyclonic, all the way round a closed ring
ROUNDNESS = 0.15  # the least wind on a ring over its mean; an ellipse of 3.5 to 1 has this


def closed_depth(rise: Array, *, turning: bool = True) -> Array:
    """How far water would stand in each low before it ran out, (centre,).

    `rise` is the height above the centre. Water moves outward from ring to ring, also to the
    next azimuth if `turning`, and is lost past the last ring, in a gap, or at a point lower than
    the centre. Without turning, a few of the azimuths give a quick upper bound.
    """
    xp = namespace(rise)
    drains = ~(rise >= 0)
    barrier = xp.where(drains, 0.0, rise)
    level = barrier[:, 0, :]
    spill = xp.full_like(level, xp.inf)
    for ring in range(1, rise.shape[1]):
        if turning:
            beside = xp.minimum(xp.roll(level, 1, axis=-1), xp.roll(level, -1, axis=-1))
            level = xp.minimum(level, beside)
        level = xp.maximum(level, barrier[:, ring, :])
        spill = xp.where(drains[:, ring, :], xp.minimum(spill, level), spill)
    return xp.min(xp.minimum(spill, level), axis=-1)


def closed_rings(cyclonic: Array, least: Array | float = LEAST_CLOSING_WIND) -> Array:
    """Whether the wind is cyclonic all round a ring and the one within, (centre, radius − 1)."""
    closed = namespace(cyclonic).all(cyclonic >= least, axis=-1)
    return closed[:, 1:] & closed[:, :-1]


def closed_wind(cyclonic: Array) -> Array:
    """The strongest mean wind along a closed ring that is not a shear line's, or 0, (centre,)."""
    xp = namespace(cyclonic)
    mean = xp.mean(cyclonic, axis=-1, keepdims=True)
    closed = closed_rings(cyclonic) & closed_rings(cyclonic, ROUNDNESS * mean)
    return xp.max(xp.where(closed, mean[:, 1:, 0], 0.0), axis=-1)


def outermost(profile: Array) -> Array:
    """The last value that is not NaN in each row of (centre, radius): a grid's edge cuts rings."""
    xp = namespace(profile)
    last = profile[:, 0]
    for ring in range(1, profile.shape[1]):
        last = xp.where(xp.isnan(profile[:, ring]), last, profile[:, ring])
    return last


def anomaly(centre: Array, rings: Array) -> Array:
    """The centre's value less the mean of the ring at 900 km, or of the widest whole one."""
    xp = namespace(rings)
    return outermost(xp.mean(centre[:, None, None] - rings[:, 1:SURROUNDINGS, :], axis=-1))


def peak(profile: Array, first: float) -> tuple[Array, Array]:
    """The first maximum of (centre, radius) and its radius; the radii run from `first` km.

    The profile is taken as 0 at the centre. A parabola places the maximum between the rings.
    """
    xp = namespace(profile)
    inner = profile[:, :1] * ((first - RING_STEP) / first)
    padded = xp.concat([inner, profile, xp.full_like(inner, xp.nan)], axis=1)
    before, here, after = padded[:, :-2], padded[:, 1:-1], padded[:, 2:]
    falls = ~(after > here) & ~(here <= 0) | xp.isnan(after)
    chosen = falls & (xp.cumulative_sum(xp.astype(falls, xp.int32), axis=1) == 1)
    curve = before - 2 * here + after
    shift = xp.where(curve < 0, (before - after) / xp.where(curve < 0, 2 * curve, 1.0), 0.0)
    shift = xp.where(xp.abs(shift) <= 0.5, shift, 0.0)
    value = xp.where(shift == 0, here, here + (after - before) * shift / 4)
    radius = like(first + RING_STEP * np.arange(profile.shape[1]), profile) + RING_STEP * shift
    value, radius = (xp.sum(xp.where(chosen, part, 0.0), axis=1) for part in (value, radius))
    return value, xp.where(xp.isnan(value), xp.nan, radius)


def northward_part(rings: Array) -> Array:
    """The amplitude of cos(azimuth) on each ring, (centre, radius)."""
    return 2 * namespace(rings).mean(rings * like(np.cos(compass(rings.shape[-1])), rings), axis=-1)

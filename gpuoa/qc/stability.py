"""Hu's (1977) dry convective adjustment of superadiabatic layers."""

import numpy as np

from gpuoa.earth.sphere import GRAVITY
from gpuoa.earth.thermodynamics import GAS_CONSTANT, KAPPA
from gpuoa.qc.profiles import filled, next_above, next_below, only, running_count
from gpuoa_backends import Array, like, namespace

TOLERANCE = 1.0  # K of instability that rounding and the sensor's error can give
_OVER_HOT_GROUND = 4.0  # K that the lowest layer can really have
_SWEEPS = 12


def adjust(z: Array, t: Array, levels: np.ndarray) -> tuple[Array, Array]:
    """Heights and temperatures (sounding, level) after the adjustment; NaN where unchanged.

    Where θ falls with height, the two temperatures move by equal and opposite amounts until θ is
    equal (Hu's 2.3, solved exactly), and their heights follow hydrostatically.
    """
    xp = namespace(t)
    x = only(~xp.isnan(t), like(np.log(levels[0] / levels), t) + xp.zeros_like(t))
    under, over = x - next_below(x), next_above(x) - x
    ratio, rank = xp.exp(-KAPPA * over), running_count(~xp.isnan(t))
    grounded = (rank == 1) & like(levels >= 600, t)
    allowed = xp.where(grounded, _OVER_HOT_GROUND, xp.full_like(t, TOLERANCE))
    new, touched = t, xp.zeros_like(grounded)
    for sweep in range(_SWEEPS):  # odd and even layers in turn, which share no level
        excess = new * ratio - next_above(new)
        acts = (rank % 2 == sweep % 2) & ((excess > allowed) | (touched & (excess > 0)))
        step = xp.where(acts, excess / (1 + ratio), 0.0)
        new = new - step + filled(next_below(only(~xp.isnan(t), step)))
        touched = touched | acts
    change = new - t
    from_below, from_above = (
        under * (change + next_below(change)),
        over * (change + next_above(change)),
    )
    lift = GAS_CONSTANT / (4 * GRAVITY) * (filled(from_below) - filled(from_above))
    moved = xp.abs(change) > 0
    return only(moved & (rank > 1), z + lift), only(moved, new)

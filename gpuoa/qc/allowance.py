"""How far real weather can take a sounding from what its neighbours predict.

The analysis's error is an average over all weathers, and storms are far rougher than that. An
error of coding or of an instrument spoils one quantity; a storm shows in all of them. So each
quantity's spread is widened by what the others show. Arrays are (sounding, variable, level).
"""

import numpy as np

from gpuoa.earth.sphere import GRAVITY
from gpuoa.qc.grading import squares
from gpuoa.qc.profiles import bounded, filled, mean, only, running_count
from gpuoa_backends import Array, like, namespace

_GROUND_HPA = 600  # stations are found down from here
_NEAR_GROUND = 0.12  # in ln p over the lowest temperature: about 1 km
_LOCAL = 0.0, 2.5, 2.0, 2.0  # m, K and m/s that the ground adds there
_LEAST = 10.0, 1.7, 3.0, 3.0  # a front can pass between the closest of stations
_EXTRAPOLATED = 120.0  # m for each unit of ln p under the ground
_MEMORY = 0.5  # in ln p
_ROUGHEST = 4.0  # the most by which one quantity widens a variance
_ROUGHEST_MASS = 9.0  # and by which two widen that of a height or temperature


def widened(residual: Array, spread: Array, levels: np.ndarray) -> Array:
    """The spread with what the ground, a vortex and rough weather add to it."""
    xp = namespace(residual)
    spread = xp.sqrt(spread**2 + _ground(residual, levels) ** 2)
    square = squares(residual / spread)
    z, t, wind, _ = xp.unstack(_roughness(square, levels), axis=1)
    mass = bounded(xp.stack([t * wind, z * wind], axis=1), 1, _ROUGHEST_MASS)
    wind = (wind * bounded(z * t, 1, _ROUGHEST))[:, None, :]
    least = like(np.array(_LEAST)[:, None], residual)
    variance = xp.maximum(spread, least) ** 2 * xp.concat([mass, wind, wind], axis=1)
    height = variance[:, 0, :] + _vortex(residual, spread, levels) ** 2
    return xp.sqrt(xp.concat([height[:, None, :], variance[:, 1:, :]], axis=1))


def _ground(residual: Array, levels: np.ndarray) -> Array:
    """Valleys, coasts and night inversions; and heights that are worked out under the ground."""
    xp = namespace(residual)
    x = np.log(1000 / levels)
    low = like(levels >= _GROUND_HPA, residual)
    under = low & (running_count(~xp.isnan(residual[:, 1, :] + 0 * residual[:, 0, :])) == 0)
    steps = like(np.diff(x, append=x[-1]), residual)
    ground = xp.sum(xp.where(under, steps, 0.0), axis=-1, keepdims=True) + float(x[0])
    above = like(x, residual) - ground
    near = xp.astype(low & (above < _NEAR_GROUND), residual.dtype)
    local = like(np.array(_LOCAL)[:, None], residual) * near[:, None, :]
    depth = _EXTRAPOLATED * xp.where(under, -above, 0.0)
    return xp.concat([depth[:, None, :], local[:, 1:, :]], axis=1)


def _roughness(square: Array, levels: np.ndarray) -> Array:
    """At each level, the mean square of the scores at the levels around it; at least 1."""
    xp = namespace(square)
    apart = np.abs(np.log(levels[:, None] / levels))
    weights = like(np.exp(-apart / _MEMORY) * (apart > 0), square)
    total = bounded(filled(square), 0, 2 * _ROUGHEST) @ weights
    known = xp.astype(~xp.isnan(square), square.dtype) @ weights
    return bounded(total / (known + 0.3), 1, _ROUGHEST)


def _vortex(residual: Array, spread: Array, levels: np.ndarray) -> Array:
    """Heights lie up to some 3V²/g low in a small vortex whose wind V the neighbours miss."""
    xp = namespace(residual)
    unexplained = xp.sum(residual[:, 2:, :] ** 2 - spread[:, 2:, :] ** 2, axis=1)
    square = bounded(filled(mean(only(like(levels >= 500, residual), unexplained))), 0, 1e4)
    depth = 3 * square[:, None] / GRAVITY * like(np.minimum(levels / 700, 1), residual)
    return xp.where(residual[:, 0, :] < 0, depth, 0.0)

"""Which single mistake best explains a sounding's heights and temperatures?

The candidates are Hu's (1977): one height, one temperature, or every height from some level up;
and, once the neighbours are heard, the heights up to some level or all of them. With K the
inverse covariance of the evidence y and g a mistake's pattern, the mistake's size is gᵀKy / gᵀKg
and it explains a χ² of (gᵀKy)² / gᵀKg. Two bad layers of one sign thus point to the temperature
between them, and of opposite signs to the height, as in Hu's flow chart.
"""

from typing import NamedTuple

import numpy as np

from gpuoa.earth.thermodynamics import ZERO_CELSIUS
from gpuoa.qc.column import Column, inverse_within, times_vector
from gpuoa.qc.profiles import count, filled, mean, only, running_count
from gpuoa_backends import Array, like, namespace

# For a height, a temperature, the heights from a level up, those below it, and all heights:
_NEEDED = 25.0, 25.0, 30.0, 32.0, 20.0  # the χ² that the mistake must explain
_SMALLEST = 30.0, 4.0, 30.0, 30.0, 60.0  # m or K; 30 m is Hu's least tolerance
_SIGN_CREDIT = 8.0  # less is needed where a mere change of sign mends a temperature
_GROUND_INVERSION, _LOW_INVERSION = 20.0, 8.0  # K, at the lowest level and at others up to 700 hPa
_TIE = 4.0  # explanations this close cannot be told apart
_CLEAR = 12.0  # the lead that lets a sounding be mended before its neighbours are heard
_MEMORY = 1.0, 0.15  # depths in ln p over which residuals of height and temperature stay alike


class Verdict(NamedTuple):
    wrong: Array  # (sounding, 2 level): single heights and temperatures that are wrong
    shift: Array  # (sounding, level): metres by which a run of heights is too high, else NaN
    whole: Array  # (sounding,): whether the run is the whole column
    clear: Array  # (sounding,): whether no other explanation comes close


def doubtful(column: Column, whole: Array, present: Array) -> Array:
    """Soundings worth a diagnosis: some layer is odd. `whole` is the state, its gaps filled."""
    xp = namespace(whole)
    thickness, lapse = column.spreads(whole, present)
    odd = xp.abs(whole @ column.thickness.T) > 2.5 * thickness
    return xp.any(odd | (xp.abs(whole @ column.warming.T) > 3.2 * lapse), axis=-1)


def diagnose(column: Column, state: Array, t: Array, residual: Array, spread: Array) -> Verdict:
    """The verdict on each sounding, from itself and from its neighbours.

    `residual` is the state less the neighbours' prediction and `spread` its standard deviation,
    both (sounding, 2 level) and NaN where there is no prediction.
    """
    xp = namespace(state)
    present, levels = ~xp.isnan(state), column.levels.size
    whole = times_vector(column.completion(present)[0], filled(state))
    precision = column.precision(whole, present)
    own = precision - precision @ inverse_within(precision, ~present) @ precision
    heard = inverse_within(like(_correlation(column.levels), state), ~xp.isnan(residual))
    scale = filled(1 / spread)
    heard = heard * scale[:, :, None] * scale[:, None, :]
    evidence = times_vector(own, filled(state)) + times_vector(heard, filled(residual))

    patterns, needed, smallest = (like(one, state) for one in _mistakes(levels))
    possible = _possible(present, levels)
    pull = evidence @ patterns
    overlap = patterns.T @ (own + heard) @ patterns
    weight = xp.linalg.diagonal(overlap)
    weight = only(possible & (weight > 0), weight)
    size = pull / weight
    nothing = xp.full_like(t, xp.nan)
    flip = xp.concat([nothing, 2 * (t - ZERO_CELSIUS), nothing, nothing, nothing[:, :1]], axis=-1)
    credit = _SIGN_CREDIT * xp.astype((size - flip) ** 2 * weight < _TIE, state.dtype)
    merit = filled(pull * size - needed + credit, -1e9)
    best = xp.max(merit, axis=-1, keepdims=True)
    winner = (merit == best) & (running_count(merit == best) == 1)
    pair, pair_merit = _best_pair(pull, overlap, weight, needed - credit)
    hidden = (pair_merit > best) & (pair_merit > 0) & ~xp.any(pair & winner, axis=-1, keepdims=True)
    hidden = hidden & xp.any(pair[:, : 2 * levels], axis=-1, keepdims=True)
    large = (xp.abs(size) >= smallest) & ((credit > 0) | ~_inversion(column, size, present))
    # The lowest levels weigh most, but a shift of the whole column must show all the way up.
    throughout = mean(residual[:, :levels])[:, None] / size[:, -1:] > 0.5
    large = xp.concat([large[:, :-1], large[:, -1:] & throughout], axis=-1)
    found = winner & (best > 0) & large & ~hidden

    single = xp.any(found[:, : 2 * levels], axis=-1, keepdims=True)
    wrong = ((single & (merit > best - _TIE)) | (hidden & pair))[:, : 2 * levels]
    shift = (xp.where(found, size, 0.0) @ patterns.T)[:, :levels]
    plain_pair = (pair_merit > best + _CLEAR)[:, 0] & (count(wrong, state) == 2)
    clear = xp.where(hidden[:, 0], plain_pair, count(merit > best - _CLEAR, state) == 1)
    return Verdict(wrong, only(~single & (shift != 0), shift), found[:, -1], clear)


def _inversion(column: Column, size: Array, present: Array) -> Array:
    """Mistakes that a shallow inversion imitates: a temperature near the ground that seems cold.

    The air just over it can be much warmer than either end of the layer.
    """
    xp, levels = namespace(size), column.levels.size
    lowest = running_count(present[:, levels:]) == 1
    t = size[:, levels : 2 * levels]
    cold = (t < 0) & (t > xp.where(lowest, -_GROUND_INVERSION, xp.full_like(t, -_LOW_INVERSION)))
    never = xp.zeros_like(size, dtype=xp.bool)
    cold = cold & like(column.levels >= 700, size)
    return xp.concat([never[:, :levels], cold, never[:, 2 * levels :]], axis=-1)


def _best_pair(pull: Array, overlap: Array, weight: Array, needed: Array) -> tuple[Array, Array]:
    """The two mistakes that together explain most, as a mask, and their merit.

    Two wrong values side by side can look like one mistake of another kind.
    """
    xp = namespace(pull)
    scale = weight**-0.5
    score, alike = pull * scale, overlap * scale[:, :, None] * scale[:, None, :]
    first, second = score[:, :, None], score[:, None, :]
    free = 1 - alike * alike
    explained = first * first + (second - alike * first) ** 2 / only(free > 1e-6, free)
    merits = filled(explained - needed[:, :, None] - needed[:, None, :], -1e9)
    merits = xp.reshape(merits, (merits.shape[0], -1))
    index, size = xp.argmax(merits, axis=-1, keepdims=True), pull.shape[-1]
    mistakes = like(np.arange(size), pull)
    pair = (mistakes == index // size) | (mistakes == index % size)
    return pair, xp.max(merits, axis=-1, keepdims=True)


def _mistakes(levels: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Patterns (2 level, mistake), and each one's needed χ² and smallest size."""
    upward = np.tril(np.ones((levels, levels)))
    runs = np.hstack([upward, 1 - upward, np.ones((levels, 1))])
    patterns = np.hstack([np.eye(2 * levels), np.vstack([runs, 0 * runs])])
    repeats = [levels] * 4 + [1]
    return patterns, np.repeat(_NEEDED, repeats), np.repeat(_SMALLEST, repeats)


def _possible(present: Array, levels: int) -> Array:
    """Mistakes that a sounding can have, (sounding, mistake). A run has two heights or more."""
    xp = namespace(present)
    heights = present[:, :levels]
    upto = running_count(heights)
    total = upto[:, -1:]
    upward, below = heights & (upto > 1) & (upto < total), heights & (upto > 2)
    return xp.concat([present, upward, below, total > 1], axis=-1)


def _correlation(levels: np.ndarray) -> np.ndarray:
    """Between the residuals of one sounding against its neighbours, (2 level, 2 level)."""
    apart = np.abs(np.log(levels[:, None] / levels))
    height, temperature = (0.98 * np.exp(-apart / depth) + 0.02 * (apart == 0) for depth in _MEMORY)
    return np.block([[height, 0 * apart], [0 * apart, temperature]])

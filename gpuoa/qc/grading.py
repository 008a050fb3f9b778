"""Sheng and Ji's three tests, on arrays (..., variable, level) whose variables are z, t, u and v.

Grades run from 0 (good) to 3, and 2 and 3 are not used. The two components of a wind are judged
together, by their mean square.
"""

import numpy as np

from gpuoa.qc.profiles import filled
from gpuoa_backends import Array, like, namespace

CLOSE_KM, MERGED_KM = 190.0, 100.0
REJECTED = 2
_BACKGROUND = np.array([(16.0, 36, 64)] * 2 + [(8, 18, 32)] * 2)
_ANALYSIS = np.array([(9.0, 16, 25)] * 4)


def squares(scores: Array) -> Array:
    """Squares, with the mean of those of u and v in the place of each."""
    xp = namespace(scores)
    square = scores * scores
    wind = (square[..., 2:3, :] + square[..., 3:, :]) / 2
    return xp.concat([square[..., :2, :], wind, wind], axis=-2)


def background_grade(departure: Array, background_error: Array, error: Array) -> Array:
    """δ² against multiples of 1 + ε², where δ and ε are in units of the background's error."""
    return _grade(departure / (background_error**2 + error**2) ** 0.5, _BACKGROUND)


def analysis_grade(scores: Array) -> Array:
    """From residuals against the analysis made without them, in units of their spread."""
    return _grade(scores, _ANALYSIS)


def agree(first: Array, second: Array, first_error: Array, second_error: Array) -> Array:
    """Whether two close departures meet (δᵢ − δⱼ)² < 2 (εᵢ² + εⱼ²)."""
    return squares((first - second) / (first_error**2 + second_error**2) ** 0.5) < 2


def supported(own: Array, others: Array) -> Array:
    """Whether a close report agrees, and both are better than the background: εᵢ² + εⱼ² < 1.

    `own` is (report, 3, variable, level): departure, background error and the report's error.
    `others` is the same for its close neighbours, (report, rank, 3, variable, level), or NaN.
    """
    xp = namespace(own)
    departure, background_error, error = xp.unstack(own[:, None, ...], axis=2)
    theirs, _, their_error = xp.unstack(others, axis=2)
    exact = error**2 + their_error**2 < background_error**2
    return xp.any(agree(departure, theirs, error, their_error) & exact, axis=1)


def graded_with_neighbours(own: Array, others: Array) -> tuple[Array]:
    """The background's grade, less one where a neighbour gives support; see `supported`."""
    xp = namespace(own)
    grade = background_grade(*xp.unstack(own, axis=1))
    return (grade - xp.astype(supported(own, others) & (grade > 0), grade.dtype),)


def _grade(scores: Array, limits: np.ndarray) -> Array:
    xp = namespace(scores)
    beyond = filled(squares(scores))[..., None] > like(limits[:, None, :], scores)
    return xp.sum(xp.astype(beyond, xp.int8), axis=-1)

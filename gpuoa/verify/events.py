"""Scores of forecasts that an event will or will not happen (Fang and Chen 1989)."""

import numpy as np
from numpy.typing import ArrayLike

from gpuoa.errors import InputError
from gpuoa.verify.moments import PLANE, paired, ratio
from gpuoa_backends import Array, namespace

CELLS = ("hits", "misses", "false_alarms", "correct_negatives")


def contingency(forecast: Array, truth: Array, weights: Array, thresholds: Array) -> Array:
    """The weight in each of `CELLS`, (4, ..., threshold), of fields (..., y, x).

    The event is a value at or above the threshold. Gaps are in no cell.
    """
    xp = namespace(forecast, truth)
    forecast, truth, weights = (one[..., None, :, :] for one in paired(forecast, truth, weights))
    said, seen = (field >= thresholds[:, None, None] for field in (forecast, truth))
    cells = said & seen, ~said & seen, said & ~seen, ~said & ~seen
    return xp.stack(
        [xp.sum(xp.astype(cell, weights.dtype) * weights, axis=PLANE) for cell in cells]
    )


def event_scores(
    *, hits: ArrayLike, misses: ArrayLike, false_alarms: ArrayLike, correct_negatives: ArrayLike
) -> dict[str, np.ndarray]:
    """The scores of a contingency table of counts or areas; NaN where one has no meaning.

    `skill` is Fang and Chen's, which takes half of the forecasts to be right by chance. `heidke`
    takes chance from the table's margins.
    """
    a, c, b, d = cells = np.array(
        np.broadcast_arrays(hits, misses, false_alarms, correct_negatives), float
    )
    if (cells < 0).any():
        raise InputError("a contingency table cannot hold a negative count")
    total = a + b + c + d
    chance_hits = ratio((a + b) * (a + c), total)
    return {
        "percent_correct": 100 * ratio(a + d, total),
        "bias": ratio(a + b, a + c),
        "threat": ratio(a, a + b + c),
        "equitable_threat": ratio(a - chance_hits, a + b + c - chance_hits),
        "detection": ratio(a, a + c),
        "miss_rate": ratio(c, a + c),
        "post_agreement": ratio(a, a + b),
        "false_alarm_ratio": ratio(b, a + b),
        "skill": ratio(a + d - total / 2, total / 2),
        "heidke": ratio(2 * (a * d - b * c), (a + c) * (c + d) + (a + b) * (b + d)),
    }

"""The verdict on suspect soundings, once their neighbours have been heard."""

from functools import partial

import numpy as np

from gpuoa.qc import allowance, grading, hydrostatic, winds
from gpuoa.qc.batches import run_batched
from gpuoa.qc.column import Column
from gpuoa.qc.flags import Flag
from gpuoa.qc.ledger import Ledger, compared
from gpuoa.qc.profiles import filled, mean
from gpuoa_backends import Array, Backend, namespace


def misfits(values: Array, heard: Array) -> tuple[Array, Array]:
    """Each sounding's largest score, and the larger mean square of those of z and of t.

    A score is a residual against the neighbours' prediction, in units of its spread.
    """
    xp = namespace(values)
    square = grading.squares((values - heard[:, 0, ...]) / heard[:, 1, ...])
    z, t = xp.unstack(mean(square[:, :2, :]), axis=1)
    return xp.sqrt(xp.max(filled(square), axis=(1, 2))), xp.where((t > z) | xp.isnan(z), t, z)


def judge(
    ledger: Ledger, column: Column, backend: Backend, heard: np.ndarray, background: np.ndarray
) -> None:
    """Mend what one mistake explains, then reject what is still too far off.

    `heard` is the prediction and its spread, (sounding, 2, variable, level); `background` holds
    the grades from the background and neighbour checks, (sounding, variable, level).
    """

    def widen(values: Array, predicted: Array, spread: Array) -> tuple[Array]:
        return (allowance.widened(values - predicted, spread, ledger.levels),)

    predicted = heard[:, 0]
    (spread,) = run_batched(backend, widen, compared(ledger.used), predicted, heard[:, 1])
    mass = (one[:, :2].reshape(len(one), -1) for one in (predicted, spread))
    hydrostatic.resolve(ledger, column, backend, heard=(next(mass), next(mass)))
    hydrostatic.mend(ledger, column, backend)
    kernel = partial(_rejections, levels=ledger.levels)
    gross, wrong = run_batched(backend, kernel, compared(ledger.used), heard, background)
    ledger.reject_compared(gross, Flag.BACKGROUND)
    ledger.reject_compared(wrong, Flag.ANALYSIS)


def _rejections(
    values: Array, heard: Array, background: Array, levels: np.ndarray
) -> tuple[Array, Array]:
    """What the background and the analysis reject together, and what the analysis does alone.

    A background that knows only latitude can be far out, so it rejects nothing by itself. Real
    residuals have long tails, so the analysis by itself rejects at its highest grade only.
    """
    xp = namespace(values)
    predicted, spread = xp.unstack(heard, axis=1)
    scores = (values - predicted) / allowance.widened(values - predicted, spread, levels)
    grade = grading.analysis_grade(scores)
    z, t, wind, _ = xp.unstack(grade, axis=1)
    # Errors of height run on through a sounding: those beside a wrong one share its fate.
    z = (z > 0) & xp.any(z > grading.REJECTED, axis=-1, keepdims=True)
    t = (t > grading.REJECTED) | ((t > 0) & z)
    # A wind that the levels beside it bear out is weather.
    lone = grading.analysis_grade(winds.surprise(scores, scores))[:, 2, :] >= grading.REJECTED
    plain, turned = ((sign * values - predicted) / spread for sign in (1, -1))
    wind = (lone & (wind > grading.REJECTED)) | winds.turned_round(
        (plain[:, 2, :], plain[:, 3, :]), (turned[:, 2, :], turned[:, 3, :])
    )
    gross = (background >= grading.REJECTED) & (grade >= grading.REJECTED)
    return gross, xp.stack([z, t, wind, wind], axis=1)

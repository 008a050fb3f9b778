"""The hydrostatic check of a ledger: diagnose, mend, and look again."""

from functools import partial

import numpy as np

from gpuoa.qc import estimates
from gpuoa.qc.batches import run_batched
from gpuoa.qc.column import Column
from gpuoa.qc.diagnosis import diagnose
from gpuoa.qc.flags import Flag
from gpuoa.qc.ledger import Ledger
from gpuoa_backends import Array, Backend, namespace

_MOST_MISTAKES = 4  # a sounding with more is past mending
_CANCELLED = 30.0  # m


def resolve(
    ledger: Ledger,
    column: Column,
    backend: Backend,
    *,
    heard: tuple[np.ndarray, np.ndarray] | None = None,
    patient: bool = False,
) -> None:
    """Remove or mend each sounding's mistakes, the plainest first.

    `heard` is the neighbours' prediction of z and t and its spread, each (sounding, 2 level).
    With `patient`, a sounding is left alone where two explanations are close, or where a run
    of heights would move: the neighbours may know better.
    """

    def kernel(z: Array, t: Array, td: Array, predicted: Array, spread: Array) -> tuple[Array, ...]:
        residual = namespace(z).concat([z, t], axis=-1) - predicted
        return diagnose(column, column.state(z, t, column.moisture(t, td)), t, residual, spread)

    size, levels = ledger.used["z"].shape
    predicted, spread = heard or np.full((2, size, 2 * levels), np.nan)
    shifted = np.zeros(size, bool)
    rows = np.flatnonzero(~ledger.kept)
    for attempt in range(_MOST_MISTAKES + 1):
        if not rows.size:
            break
        part = ledger.take(rows)
        values = (part.used[name] for name in ("z", "t", "td"))
        wrong, shift, whole, clear = run_batched(
            backend, kernel, *values, predicted[rows], spread[rows], wide=2 * levels
        )
        run = ~np.isnan(shift)
        acts = wrong.any(axis=1) | run.any(axis=1)
        if patient:
            acts &= clear & ~run.any(axis=1) & (attempt < _MOST_MISTAKES)
        part.reject(["z"], wrong[:, :levels], Flag.HYDROSTATIC)
        part.reject(["t", "td"], wrong[:, levels:], Flag.HYDROSTATIC)
        part.reject(["z"], whole[:, None], Flag.ANALYSIS)
        part.mend("z", np.round(part.used["z"] - shift), Flag.HYDROSTATIC)
        # A run among two more mistakes, or after another run, is too unsure to mend. Where two
        # runs cancel, the reported heights were right.
        unsure = (shifted[rows] & run.any(axis=1))[:, None]
        shifted[rows] |= run.any(axis=1)
        unsure |= shifted[rows, None] & (attempt >= 2)
        same = np.abs(part.used["z"] - part.reported["z"]) < _CANCELLED
        part.mend("z", np.where(unsure & same, part.reported["z"], np.nan), Flag.UNCHANGED)
        part.reject(["z"], (unsure & ~same) | (attempt == _MOST_MISTAKES), Flag.HYDROSTATIC)
        rows = rows[acts]
        ledger.put(rows, part.take(acts))


def mend(ledger: Ledger, column: Column, backend: Backend) -> None:
    """Work out the heights and temperatures that were out of range or hydrostatically wrong."""
    wrong = [
        np.where(
            np.isin(ledger.flags[name], (Flag.RANGE, Flag.HYDROSTATIC))
            & np.isnan(ledger.used[name]),
            ledger.reported[name],
            np.nan,
        )
        for name in ("z", "t")
    ]
    values = (ledger.used[name] for name in ("z", "t", "td"))
    z, t = estimates.with_gaps_filled(
        column, backend, partial(estimates.repair, column), *values, *wrong
    )
    ledger.mend("z", z)
    ledger.mend("t", t)

"""The checks between stations: reject the worst, correct the inverse, and look again."""

import numpy as np

from gpuoa.qc import grading, persistent
from gpuoa.qc.batches import run_batched
from gpuoa.qc.column import Column
from gpuoa.qc.duplicates import reject_copies
from gpuoa.qc.judging import judge, misfits
from gpuoa.qc.ledger import COMPARED, Ledger, compared
from gpuoa.qc.stations import Stations

_ROUNDS, _SPELL_ROUNDS = 5, 3
_SUSPECT = 3.5  # spreads off, from which a sounding gets a closer look
_GROSS = 6.0  # and from which it can fail the background check
_DWARFED = 8.0  # an error so many times larger disturbs the whole network
_ALONE = np.array([4.0, 2.0, 1.3, 1.0])  # the spread's factor with 0, 1, 2 or more neighbours


def check_between(stations: Stations, column: Column, doubtful: np.ndarray) -> None:
    """Check the ledger's soundings against each other, and settle the `doubtful` ones."""
    ledger = stations.ledger
    heard = np.empty((ledger.kept.size, 2, len(COMPARED), ledger.levels.size), np.float32)
    worst, typical = np.empty((2, ledger.kept.size))

    def listen(cases: np.ndarray) -> None:
        stations.predict(cases, heard)
        rows = stations.rows(cases)
        worst[rows], typical[rows] = _misfits(stations, ledger, rows, heard)

    listen(np.arange(stations.frame.times.size))
    copies = reject_copies(ledger, stations.backend, np.where(worst > _SUSPECT, worst, 0))
    listen(np.unique(copies // stations.size))
    for _ in range(_SPELL_ROUNDS):
        if not (changed := persistent.correct(stations, heard, typical)).size:
            break
        listen(changed)
    _judge_in_rounds(stations, column, heard, worst, doubtful)


def _judge_in_rounds(
    stations: Stations, column: Column, heard: np.ndarray, worst: np.ndarray, doubtful: np.ndarray
) -> None:
    """Judge the suspects, and again wherever one that failed may have misled a verdict.

    A bad sounding makes its good neighbours look bad. So of those that fail, only the worst in
    its neighbourhood is acted on, and the rest wait for an analysis made without its errors.
    Each round judges the soundings as they first were, so an early verdict can be undone.
    """
    ledger, cases = stations.ledger, np.arange(stations.frame.times.size)
    first, acted = ledger.copy(), np.zeros(ledger.kept.size, bool)
    for remaining in reversed(range(_ROUNDS)):
        rows = stations.rows(cases)
        rows = rows[((worst[rows] > _SUSPECT) | doubtful[rows] | acted[rows]) & ~ledger.kept[rows]]
        if not rows.size:
            return
        trial, theirs = first.take(rows), heard[rows]
        support = stations.reporting(*stations.around(rows))
        theirs[:, 1] *= _ALONE[np.minimum(support, _ALONE.size - 1)]
        judge(trial, column, stations.backend, theirs, _background(stations, first, rows, worst))
        new = trial.differs(first.take(rows)) & ~acted[rows]
        waits = new & _outdone(stations, rows, worst[rows] * new) & (remaining > 0)
        ledger.put(rows[~waits], trial.take(~waits))
        acted[rows[new & ~waits]] = True
        # Two that fail side by side may each have been judged by the other's errors.
        crowded = new & (_largest_near(stations, rows, acted[rows]) > 0)
        cases = np.unique(rows[waits | crowded] // stations.size)
        if not cases.size or not remaining:
            return
        stations.predict(cases, heard, first)
        rows = stations.rows(cases)
        worst[rows] = _misfits(stations, first, rows, heard)[0]


def _misfits(
    stations: Stations, ledger: Ledger, rows: np.ndarray, heard: np.ndarray
) -> list[np.ndarray]:
    everyone = rows.size == len(heard)
    values = compared({name: ledger.used[name][rows] for name in COMPARED})
    return run_batched(stations.backend, misfits, values, heard if everyone else heard[rows])


def _background(
    stations: Stations, first: Ledger, rows: np.ndarray, worst: np.ndarray
) -> np.ndarray:
    """Grades (row, variable, level) from the background and neighbour checks."""
    grades = np.zeros((rows.size, len(COMPARED), first.levels.size), np.int8)
    gross = worst[rows] > _GROSS
    if gross.any():
        cases, case = np.unique(rows[gross] // stations.size, return_inverse=True)
        innovations = stations.innovations(cases, first)
        own = case * stations.size + rows[gross] % stations.size
        others, close = stations.around(own, grading.CLOSE_KM)
        theirs = np.where(close[..., None, None, None], innovations[others], np.nan)
        (grades[gross],) = run_batched(
            stations.backend, grading.graded_with_neighbours, innovations[own], theirs
        )
    return grades


def _largest_near(stations: Stations, rows: np.ndarray, size: np.ndarray) -> np.ndarray:
    """For each of the rows, the largest `size` among its neighbours in them."""
    everywhere = np.zeros(stations.ledger.kept.size)
    everywhere[rows] = size
    others, near = stations.around(rows)
    return (everywhere[others] * near).max(axis=1)


def _outdone(stations: Stations, rows: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Whether a neighbour's error is larger than each one's own, or any at that time far larger."""
    largest = np.zeros(stations.frame.times.size)
    np.maximum.at(largest, rows // stations.size, size)
    dwarfed = largest[rows // stations.size] > _DWARFED * size
    return dwarfed | (_largest_near(stations, rows, size) > size)

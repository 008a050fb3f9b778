"""The checks that need one sounding only, in the order in which they run."""

from functools import partial

import numpy as np

from gpuoa.qc import estimates, hydrostatic, limits, stability, winds
from gpuoa.qc.batches import run_batched
from gpuoa.qc.column import Column
from gpuoa.qc.diagnosis import doubtful
from gpuoa.qc.flags import Flag
from gpuoa.qc.ledger import WIND, Ledger
from gpuoa.variables import VARIABLES
from gpuoa_backends import Array, Backend, namespace


class Vertical:
    """The checks of one ledger. Cheap tests pick the few soundings that need a closer look.

    `begin` acts on what is plain. The horizontal checks may then settle the `doubtful`
    soundings, and `finish` does the rest.
    """

    def __init__(self, ledger: Ledger, elevation: np.ndarray, backend: Backend) -> None:
        self.ledger, self.elevation, self.backend = ledger, elevation, backend
        self.column = Column.on(ledger.levels, backend)
        self.doubtful, self._unstable, self._sheared = np.zeros((3, ledger.kept.size), bool)

    def begin(self) -> None:
        ledger, backend = self.ledger, self.backend
        impossible = reject_impossible(ledger, backend, limits.bounds(ledger.levels)[None])

        def hints(t: Array, u: Array, v: Array) -> tuple[Array, Array]:
            return limits.may_be_iced(t, ledger.levels), winds.may_shear(u, v)

        icy, self._sheared = run_batched(backend, hints, *(ledger.used[name] for name in "tuv"))
        self._look_at_layers()
        self._reject_iced(np.flatnonzero(icy))
        self._settle(self.doubtful | impossible, patient=True)
        self._reject_underground()

    def finish(self) -> None:
        ledger, backend = self.ledger, self.backend
        self._settle(self.doubtful, patient=False)
        self._adjust(np.flatnonzero(self._unstable))
        self._reject_sheared(np.flatnonzero(self._sheared))
        self._fill()
        check_dew_points(ledger, backend)

    def _look_at_layers(self) -> None:
        column, used = self.column, self.ledger.used

        def kernel(whole: Array, error: Array, *_: Array) -> tuple[Array, Array]:
            unstable = column.instability(whole) > stability.TOLERANCE / 2
            return doubtful(column, whole, error == 0), namespace(whole).any(unstable, axis=-1)

        gaps = np.isnan(used["z"]).sum(axis=1) + np.isnan(used["t"]).sum(axis=1)
        for chosen in (gaps == 0, (gaps > 0) & (gaps < 2 * column.levels.size - 1)):
            if chosen.any():
                values = (used[name][chosen] for name in ("z", "t", "td"))
                found = estimates.with_gaps_filled(column, self.backend, kernel, *values)
                self.doubtful[chosen], self._unstable[chosen] = found

    def _settle(self, chosen: np.ndarray, *, patient: bool) -> None:
        rows = np.flatnonzero(chosen)
        if rows.size:
            part = self.ledger.take(rows)
            hydrostatic.resolve(part, self.column, self.backend, patient=patient)
            hydrostatic.mend(part, self.column, self.backend)
            self.ledger.put(rows, part)

    def _reject_iced(self, rows: np.ndarray) -> None:
        part = self.ledger.take(rows)
        kernel = partial(limits.iced, levels=part.levels)
        (above,) = run_batched(self.backend, kernel, part.used["t"], wide=part.levels.size)
        part.reject(["t", "td"], above, Flag.ICING)
        # Heights that agree with a stuck thermometer were worked out from it.
        part.reject(["z"], above & ~self._thickness_differs(rows)[:, None], Flag.ICING)
        self.ledger.put(rows, part)

    def _thickness_differs(self, rows: np.ndarray) -> np.ndarray:
        column = self.column

        def kernel(whole: Array, error: Array, *_: Array) -> tuple[Array]:
            xp = namespace(whole)
            misfit = xp.abs(whole @ column.thickness.T) / column.spreads(whole, error == 0)[0]
            return (xp.any(misfit > 4, axis=-1),)

        values = (self.ledger.used[name][rows] for name in ("z", "t", "td"))
        return estimates.with_gaps_filled(column, self.backend, kernel, *values)[0]

    def _reject_underground(self) -> None:
        """Heights under the ground are extrapolated by convention, and stay."""
        rows = np.flatnonzero(self.elevation > -500)
        highest = self.backend.asarray(limits.bounds(self.ledger.levels)[:, 1])
        kernel = partial(limits.underground, highest=highest)
        buried = np.zeros(self.ledger.used["z"].shape, bool)
        (buried[rows],) = run_batched(
            self.backend, kernel, self.ledger.used["z"][rows], self.elevation[rows, None]
        )
        self.ledger.reject(["t", "td", *WIND], buried, Flag.GROUND)

    def _adjust(self, rows: np.ndarray) -> None:
        part = self.ledger.take(rows)
        kernel = partial(stability.adjust, levels=part.levels)
        z, t = run_batched(self.backend, kernel, part.used["z"], part.used["t"])
        part.mend("z", z, Flag.STABILITY)
        part.mend("t", t, Flag.STABILITY)
        self.ledger.put(rows, part)

    def _reject_sheared(self, rows: np.ndarray) -> None:
        part = self.ledger.take(rows)
        kernel = partial(winds.sheared, x=self.backend.asarray(-np.log(part.levels)))
        (spikes,) = run_batched(self.backend, kernel, part.used["u"], part.used["v"])
        part.reject(WIND, spikes, Flag.SHEAR)
        self.ledger.put(rows, part)

    def _fill(self) -> None:
        """Only what was never reported: a rejected value would come back from its own kind."""
        ledger = self.ledger
        gaps = np.isnan(ledger.reported["z"]) | np.isnan(ledger.reported["t"])
        rows = np.flatnonzero(_any(gaps) & _any(~np.isnan(ledger.used["t"])) & ~ledger.kept)
        values = (ledger.used[name][rows] for name in ("z", "t", "td"))
        kernel = partial(estimates.fill, self.column)
        found = estimates.with_gaps_filled(self.column, self.backend, kernel, *values)
        for name, estimate in zip(("z", "t"), found, strict=True):
            row, level = np.nonzero(~np.isnan(estimate) & np.isnan(ledger.reported[name][rows]))
            ledger.used[name][rows[row], level] = estimate[row, level]
            ledger.flags[name][rows[row], level] = Flag.FILLED


def reject_impossible(ledger: Ledger, backend: Backend, edges: np.ndarray) -> np.ndarray:
    """The range check; `edges` is (sounding or 1, level, 5). Marks those that lost a z or a t."""
    values = [ledger.used[name] for name in VARIABLES]
    if len(edges) == 1:
        kernel = partial(limits.out_of_range, limits=backend.asarray(edges))
        impossible = run_batched(backend, kernel, *values)
    else:
        impossible = run_batched(backend, limits.out_of_range, *values, edges)
    for names, where in zip((["z"], ["t", "td"], ["td"], WIND), impossible, strict=True):
        ledger.reject(names, where, Flag.RANGE)
    return _any(impossible[0] | impossible[1])


def check_dew_points(ledger: Ledger, backend: Backend) -> None:
    """Reject a dew point clearly over its temperature, and lower one that barely is."""
    rows = np.flatnonzero(_any(ledger.used["td"] > ledger.used["t"]))
    part = ledger.take(rows)
    clearly, saturated = run_batched(
        backend, limits.supersaturated, part.used["t"], part.used["td"]
    )
    part.reject(["td"], clearly, Flag.DEW_POINT)
    part.mend("td", saturated, Flag.DEW_POINT)
    ledger.put(rows, part)


def _any(where: np.ndarray) -> np.ndarray:
    return np.asarray(where.any(axis=1))

"""Error fields: σ² − Pᵀ K P for the whole network, once; then what each case's gaps add to it."""

from functools import cached_property

import numpy as np

from gpuoa.analysis.box.batches import mix, take
from gpuoa.analysis.box.boxes import Boxes
from gpuoa.analysis.box.gaps import Gaps
from gpuoa.analysis.box.lattice import Lattice
from gpuoa.analysis.box.parts import Part, Solution
from gpuoa.analysis.box.projection import columns
from gpuoa.analysis.box.reports import ReportSolution
from gpuoa.analysis.box.tiling import Tiles
from gpuoa.analysis.tiles import Kept, cuts
from gpuoa.earth.grid import Target
from gpuoa_backends import Array, like
from gpuoa_backends.linalg import column_dot
from gpuoa_backends.tiled import likes_small_pieces

# Spacings, in shortest correlation lengths, at which the two terms are worked out on a fine grid.
_WHOLE_SPACING, _GAP_SPACING = 0.2, 0.8
_WIDEST_SPACING = 240.0  # km
_TILE_VALUES, _DEVICE_TILE_VALUES = 2**22, 2**25


class ErrorField:
    """Variances of one part. `extra` (row, mode) adds rows: sums of the first variable's modes."""

    def __init__(
        self, part: Part, boxes: Boxes, target: Target, extra: np.ndarray, exact: bool
    ) -> None:
        self.part, self.boxes, self.system, self.xp = part, boxes, part.system, part.system.xp
        covariance = self.system.covariance
        self.outputs = [
            np.vstack([covariance.modes, extra]),
            *[covariance.modes] * (len(part.names) - 1),
        ]
        length = 0 if exact else min(covariance.lengths.min(), _WIDEST_SPACING / _GAP_SPACING)
        self.fine = Lattice(target, _WHOLE_SPACING * length)
        self.coarse = Lattice(target, _GAP_SPACING * length)
        self.tiles, self.runs, values = self._tiled(self.coarse)
        self.operators = Kept(
            lambda number: self._operators(self.tiles, self.runs[number]), 16 * values
        )

    def __call__(self, solution: Solution, reports: ReportSolution | None) -> list[Array]:
        """(case, row, *target.shape) for each component."""
        xp, cases = self.xp, solution.missing.shape[1]
        if reports is None and not solution.missing.any():
            return [xp.broadcast_to(whole, (cases, *whole.shape)) for whole in self.whole]
        added = xp.concat(
            [self._added(number, solution, reports) for number in range(len(self.runs))], axis=1
        )
        added = self.coarse.spread(self.tiles.blend(xp.permute_dims(added, (2, 0, 1, 3))))
        edges = np.cumsum([0, *map(len, self.outputs)]).tolist()
        return [
            added[:, edges[k] : edges[k + 1], ...] + whole for k, whole in enumerate(self.whole)
        ]

    @cached_property
    def whole(self) -> list[Array]:
        """With every station reporting: (row, *target.shape) for each component."""
        tiles, runs, _ = self._tiled(self.fine)
        shared = self.fine.lat.shape == self.coarse.lat.shape
        covariance, found = self.system.covariance, []
        for number, run in enumerate(runs):
            prior = covariance.background_variance(tiles.lat[run])
            operators = self.operators[number] if shared else self._operators(tiles, run)
            found.append([
                like(np.tensordot(output**2, prior[:, k], 1), known) - self._rows(k, known)
                for k, (output, (_, _, known)) in enumerate(zip(self.outputs, operators, strict=True))
            ])  # fmt: skip
        return [
            self.fine.spread(tiles.blend(self.xp.concat(list(one), axis=1)))
            for one in zip(*found, strict=True)
        ]

    def _tiled(self, lattice: Lattice) -> tuple[Tiles, list[slice], int]:
        """Tiles, the runs of them that are taken at once, and the size of all their P."""
        inverses = self.system.inverted.inverses.whole
        levels = len(self.system.covariance.modes)
        per_point = levels * inverses.shape[-1]
        most = _TILE_VALUES if likes_small_pieces(inverses) else _DEVICE_TILE_VALUES
        tiles = Tiles(self.boxes, lattice.lat, lattice.lon, min(_TILE_VALUES // per_point, 1024))
        runs = cuts(tiles.box.size, most // (per_point * tiles.width))
        return tiles, runs, per_point * tiles.lat.size * len(self.outputs)

    def _operators(self, tiles: Tiles, run: slice) -> list[tuple[Array, Array, Array]]:
        """P, K P and the diagonal of Pᵀ K P in the system's form, for each component."""
        inverses = take(self.system.inverted.inverses.whole, tiles.box[run], 1)
        found = []
        for modal in columns(self.part, tiles, run):
            plain = self.system.expand(modal)
            solved = inverses @ plain
            found.append((plain, solved, column_dot(plain, solved)))
        return found

    def _rows(self, component: int, variance: Array) -> Array:
        """Variances in the system's form as (row, any, point)."""
        if not self.system.coupled:
            return mix(self.outputs[component] ** 2, variance)
        return self._levels_first(variance[0, ...])

    def _levels_first(self, variance: Array) -> Array:
        levels = len(self.system.covariance.modes)
        split = self.xp.reshape(variance, (variance.shape[0], levels, variance.shape[1] // levels))
        return self.xp.permute_dims(split, (1, 0, 2))

    def _added(self, number: int, solution: Solution, reports: ReportSolution | None) -> Array:
        """What gaps add and reports take away on a run of tiles: (all rows, tile, case, point)."""
        xp, run, operators = self.xp, self.runs[number], self.operators[number]
        box, cases = self.tiles.box[run], solution.missing.shape[1]
        levels = len(self.system.covariance.modes)

        def work(gaps: Gaps, jobs: np.ndarray) -> Array:
            found = []
            for component, (plain, solved, known) in enumerate(operators):
                rows, rows_solved, singles, singles_solved = gaps.project(
                    plain, solved, jobs // cases
                )
                lost = -column_dot(rows, rows_solved)
                if gaps.direct:
                    lost += take(known, jobs // cases, 1)
                added = self._rows(component, lost)
                if singles.shape[1]:
                    added[:levels, ...] += self._levels_first(column_dot(singles, singles_solved))
                found.append(added)
            return xp.concat(found)

        missing = solution.missing[box].reshape(box.size * cases, levels, -1)
        added = self.system.each(work, np.repeat(box, cases), missing, operators[0][0].shape[-1])
        if reports is not None:
            added -= reports.explained(self.tiles, run, self.outputs)
        return xp.reshape(added, (added.shape[0], box.size, cases, -1))

"""The nearest stations that reported, for every point and field, with the repeats merged.

Which of a point's 24 nearest stations reported is one binary number, and a matrix product gives it
for all points and fields. Its lowest set bits are the stations to use. Equal numbers are merged, so
all later work is done once for each *choice*: a point with a set of stations. Fields in which some
point is still short of stations go on to the next 24.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gpuoa_backends import Array, like, namespace, to_host
from gpuoa_backends.tiled import distinct, examples

if TYPE_CHECKING:
    from scipy.spatial import KDTree

WORD = 24  # float32 holds so many bits exactly


@dataclass(frozen=True)
class Choices:
    """`members` (slot, choice) are station numbers; the first `filled` (choice,) slots are real."""

    point: Array
    members: Array
    filled: Array

    def take(self, index: Array) -> "Choices":
        xp = namespace(index)
        parts = (self.point, self.members, self.filled)
        return Choices(*(xp.take(part, index, axis=part.ndim - 1) for part in parts))

    def joined(self, other: "Choices") -> "Choices":
        xp = namespace(self.point)
        pairs = (
            (self.point, other.point),
            (self.members, other.members),
            (self.filled, other.filled),
        )
        return Choices(*(xp.concat(pair, axis=-1) for pair in pairs))


class Ranking:
    """Stations (station, 3) by distance from points; of two equally far, the earlier is nearer."""

    def __init__(self, stations: np.ndarray) -> None:
        self.stations = stations
        self.handicap = np.arange(len(stations)) * 1e-14  # on the squared chord

    def nearest(self, points: np.ndarray, count: int) -> np.ndarray:
        """Station numbers (point, rank) of at most `count` for points (point, 3)."""
        ranks = range(1, min(count, len(self.stations)) + 1)
        return self._tree.query(np.pad(points, ((0, 0), (0, 1))), k=ranks)[1]

    def beyond(self, points: np.ndarray, known: np.ndarray, among: np.ndarray) -> np.ndarray:
        """The stations `among` in order (point, rank), ending with −1 for those already `known`."""
        squared = self.handicap - 2 * points @ self.stations.T
        np.put_along_axis(squared, known, np.inf, axis=1)
        order = np.argsort(squared[:, among], axis=1)
        return np.where(np.isinf(np.take_along_axis(squared, among[order], 1)), -1, among[order])

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(np.column_stack([self.stations, np.sqrt(self.handicap)]))


class Word:
    """Up to 24 ranks (point, rank) of some points, and the matrix that turns presence into bits."""

    def __init__(self, ranked: np.ndarray, on: Array) -> None:
        xp = namespace(on)
        self.ranked, self.table = ranked, like(ranked.ravel(), on)
        point, rank = np.nonzero(ranked >= 0)
        self.stations = np.flatnonzero(np.bincount(ranked[point, rank]))
        bits = np.zeros((self.stations.size, len(ranked)), np.float32)
        bits[np.searchsorted(self.stations, ranked[point, rank]), point] = 1 << rank
        self.rows = like(self.stations, on)
        self.bits = xp.astype(like(bits, on), xp.float32)

    def extend(self, so_far: Choices, choice: Array, short: Array, present: Array) -> "Found":
        """Add up to `short` stations to each `choice`; both broadcast to (field, point)."""
        xp, slots = namespace(present), so_far.members.shape[0]
        code = xp.astype(xp.take(present, self.rows, axis=0).T @ self.bits, xp.int32)
        rest = xp.asarray(code, copy=True)
        for slot in range(slots):
            rest &= rest - xp.astype(short > slot, xp.int32)  # drops the lowest set bit
        code ^= rest
        keys = xp.astype(code, xp.int64)
        keys |= choice << WORD
        keys, index = distinct(xp.reshape(keys, (-1,)))
        old, bits = so_far.take(keys >> WORD), keys & (2**WORD - 1)
        members, filled, start = [], old.filled, old.point * self.ranked.shape[1]
        for slot in range(slots):
            fills = (filled == slot) & (bits != 0)
            step = xp.astype(fills, xp.int64)
            lowest = bits & -bits
            rank = xp.astype(xp.log2(xp.astype(lowest, xp.float32) + 0.5), xp.int64) * step
            members.append(xp.where(fills, xp.take(self.table, start + rank), old.members[slot, :]))
            bits, filled = bits - lowest * step, filled + step
        return Choices(old.point, xp.stack(members), filled), xp.reshape(index, code.shape)


Found = tuple[Choices, Array]  # the choices, and which one each (field, point) has


def choose(
    ranking: Ranking, points: np.ndarray, first: Word, present: Array, slots: int
) -> tuple[Found, np.ndarray]:
    """The choices at points (point, 3), and the numbers of all stations that they may hold.

    `present` is (station, field), 0 or 1 in float32. An empty slot k holds `stations + k`.
    """
    xp = namespace(present)
    point = xp.arange(len(points), dtype=xp.int64, device=present.device)
    vacant = like(len(ranking.stations) + np.arange(slots)[:, None], point)
    none = Choices(point, xp.broadcast_to(vacant, (slots, len(points))), xp.zeros_like(point))
    found = first.extend(none, point, like(slots, point), present)
    if first.ranked.shape[1] == len(ranking.stations) or bool(xp.all(found[0].filled == slots)):
        return found, first.stations
    fields = like(_short_fields(found), point)
    among = np.flatnonzero(to_host(xp.any(xp.take(present, fields, axis=1) > 0, axis=1)))
    choices, choice = _further(found, ranking.beyond(points, first.ranked, among), present)
    in_use, index = distinct(xp.reshape(choice, (-1,)))
    return (choices.take(in_use), xp.reshape(index, choice.shape)), np.union1d(
        first.stations, among
    )


def _short_fields(found: Found) -> np.ndarray:
    choices, choice = found
    xp = namespace(choice)
    short = xp.take(choices.filled < choices.members.shape[0], xp.reshape(choice, (-1,)))
    return np.flatnonzero(to_host(xp.any(xp.reshape(short, choice.shape), axis=1)))


def _further(found: Found, ranked: np.ndarray, present: Array) -> Found:
    """Go on down the ranks with the fields that need it."""
    fields = _short_fields(found)
    if not fields.size or not (ranked >= 0).any():
        return found
    choices, choice = found
    xp, index = namespace(choice), like(fields, choice)
    own, present = xp.take(choice, index, axis=0), xp.take(present, index, axis=1)
    filled = xp.reshape(xp.take(choices.filled, xp.reshape(own, (-1,))), own.shape)
    short = xp.astype(choices.members.shape[0] - filled, xp.int8)
    extended = Word(ranked[:, :WORD], present).extend(choices, own, short, present)
    more, their = _further(extended, ranked[:, WORD:], present)
    rows = np.arange(choice.shape[0])
    rows[fields] = rows.size + np.arange(fields.size)
    both = xp.concat([choice, their + choices.point.shape[0]], axis=0)
    return choices.joined(more), xp.take(both, like(rows, choice), axis=0)


def distinct_sets(members: Array, bound: int) -> tuple[Array, Array]:
    """The different columns of sorted `members` (slot, choice) below `bound`, and each one's."""
    xp = namespace(members)
    keys, room = members[0, :], bound
    for slot in range(1, members.shape[0]):
        if room * bound >= 2**63:
            values, keys = distinct(keys)
            room = values.shape[0]
        keys, room = keys * bound + members[slot, :], room * bound
    values, index = distinct(keys)
    return xp.take(members, examples(index, values.shape[0]), axis=1), index

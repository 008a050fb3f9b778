"""The points of a target, dealt to the boxes that reach them in tiles of equal size."""

from functools import cached_property

import numpy as np

from gpuoa.analysis.box.batches import padded, take
from gpuoa.analysis.box.boxes import Boxes
from gpuoa.analysis.box.correlation import Places
from gpuoa.analysis.tiles import cuts, exact
from gpuoa_backends import Array, like, namespace

_PAIRS_AT_ONCE = 2**22  # of a box and a point, while the weights are found


class Tiles:
    """Tile i belongs to the box `box[i]` and has the points `lat[i]`, `lon[i]`."""

    def __init__(self, boxes: Boxes, lat: np.ndarray, lon: np.ndarray, most: int) -> None:
        self.shape, self.alone = lat.shape, len(boxes.members) == 1
        lat, lon = np.ravel(lat).astype(float), np.ravel(lon).astype(float)
        found = []
        for run in cuts(lat.size, _PAIRS_AT_ONCE // len(boxes.members)):
            weights = boxes.weights(lat[run], lon[run])
            box, point = np.nonzero(weights)
            found.append((box, point + run.start, weights[box, point]))
        box, point, weight = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(box, kind="stable")
        box, self._point, self._weight = box[order], point[order], weight[order]

        counts = np.bincount(box)
        typical = int(np.median(counts[counts > 0]))
        self.width = -(-typical // -(-typical // max(most, 1)))
        tiles = -(-counts // self.width)
        self.box = np.repeat(np.arange(counts.size), tiles)
        self._slot = (
            np.arange(box.size)
            + ((np.cumsum(tiles) - tiles) * self.width - np.cumsum(counts) + counts)[box]
        )
        points = np.zeros(self.box.size * self.width, int)
        points[self._slot] = self._point
        self.lat, self.lon = (one[points].reshape(-1, self.width) for one in (lat, lon))

    def places(self, tiles: slice | np.ndarray, reference: Array) -> Places:
        return Places(exact(self.lat[tiles], reference), exact(self.lon[tiles], reference))

    def blend(self, values: Array) -> Array:
        """(..., tile, point) to (..., *shape): the weighted sum over the boxes at each point."""
        xp = namespace(values)
        flat = xp.reshape(values, (*values.shape[:-2], self.lat.size))
        if self.alone:
            return xp.reshape(flat[..., : self._point.size], (*flat.shape[:-1], *self.shape))
        slots, weights = self._shares
        total = take(flat, slots[0], -1) * like(weights[0], flat)
        for slot, weight in zip(slots[1:], weights[1:], strict=True):
            share = take(flat, slot, -1)
            share *= like(weight, flat)
            total += share
        return xp.reshape(total, (*flat.shape[:-1], *self.shape))

    @cached_property
    def _shares(self) -> tuple[np.ndarray, np.ndarray]:
        """Slots and weights (overlap, point)."""
        order = np.argsort(self._point, kind="stable")
        counts = np.bincount(self._point)
        _, valid = padded(np.arange(counts.max()) < counts[:, None])
        slots, weights = np.zeros(valid.shape, int), np.zeros(valid.shape)
        slots[valid], weights[valid] = self._slot[order], self._weight[order]
        return slots.T.copy(), weights.T.copy()

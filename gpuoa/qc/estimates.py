"""Heights and temperatures worked out from the rest of their sounding, to fill and to mend."""

from collections.abc import Callable

import numpy as np

from gpuoa.earth.thermodynamics import ZERO_CELSIUS
from gpuoa.qc.batches import run_batched
from gpuoa.qc.column import Column, times_vector
from gpuoa.qc.profiles import filled, only, running_count
from gpuoa_backends import Array, Backend, like, namespace

_MENDED_WITHIN = 25.0, 2.5  # the largest standard error of a mended value, in m and K
_FILLED_WITHIN = 20.0, 2.5  # and of a filled one
_SIGN_WITHIN = 8.0  # K: the largest standard error that can still confirm a change of sign
_TABLE_VALUES = 2**23  # the most numbers in the matrices of the patterns of one batch


def with_gaps_filled(
    column: Column,
    backend: Backend,
    kernel: Callable[..., tuple[Array, ...]],
    z: np.ndarray,
    t: np.ndarray,
    td: np.ndarray,
    *others: np.ndarray,
) -> list[np.ndarray]:
    """Run `kernel(whole, error, moisture, z, t, *others)`; `whole` is the state without gaps.

    Soundings with the same gaps share one matrix, which is made once.
    """
    present = ~np.isnan(np.concatenate([z, t], axis=1))
    packed = np.packbits(present, axis=1)
    padded = np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8)))
    keys = padded.view(np.uint64 if padded.shape[1] == 8 else f"V{padded.shape[1]}")[:, 0]
    _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
    if first.size > 1 and first.size * present.shape[1] ** 2 > _TABLE_VALUES:
        halves = zip(*(np.array_split(one, 2) for one in (z, t, td, *others)), strict=True)
        parts = [with_gaps_filled(column, backend, kernel, *half) for half in halves]
        return [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]
    matrices, errors = column.completion(backend.asarray(present[first]))

    def complete(
        z: Array, t: Array, td: Array, pattern: Array, *others: Array
    ) -> tuple[Array, ...]:
        xp = namespace(z)
        moisture = column.moisture(t, td)
        whole = filled(column.state(z, t, moisture))
        if not present.all():
            whole = times_vector(xp.take(matrices, pattern, axis=0), whole)
        return kernel(whole, xp.take(errors, pattern, axis=0), moisture, z, t, *others)

    return run_batched(backend, complete, z, t, td, pattern, *others, wide=4)


def fill(
    column: Column, whole: Array, error: Array, moisture: Array, z: Array, t: Array
) -> tuple[Array, Array]:
    """Heights and temperatures for the gaps that can be filled well; NaN elsewhere.

    As in Hu (1977), a height is hydrostatic from below and above, and a temperature lies on a
    smooth curve in ln p; here the curve must also give the reported thicknesses. Nothing is
    filled outside the span of the temperatures, and so nothing under the ground.
    """
    xp = namespace(z)
    seen = running_count(~xp.isnan(t))
    inside = ~xp.isnan(t) | ((seen > 0) & (seen < seen[:, -1:]))
    heights, virtual = column.halves(whole + column.reference)
    z_error, t_error = column.halves(error)
    return (
        only(inside & xp.isnan(z) & (z_error < _FILLED_WITHIN[0]), heights),
        only(inside & xp.isnan(t) & (t_error < _FILLED_WITHIN[1]), virtual - moisture),
    )


def repair(
    column: Column,
    whole: Array,
    error: Array,
    moisture: Array,
    z: Array,
    t: Array,
    wrong_z: Array,
    wrong_t: Array,
) -> tuple[Array, Array]:
    """Values to use for wrong ones, which are NaN in `z` and `t`; NaN where none is sure enough.

    Where one figure of a height or the sign of a temperature explains the error, undoing that
    gives what was measured, which is better than any estimate.
    """
    xp = namespace(z)
    heights, virtual = column.halves(whole + column.reference)
    z_error, t_error = column.halves(error)
    miss = only(xp.isfinite(wrong_z), wrong_z) - heights
    figure = xp.where(xp.abs(miss) > 950, xp.round(miss / 1000) * 1000, xp.round(miss / 100) * 100)
    fits = (figure != 0) & (xp.abs(miss - figure) < xp.minimum(2.5 * z_error, 20 + z_error))
    heights = xp.where(fits, wrong_z - figure, xp.round(heights))
    # The TEMP code writes a negative 1000 hPa height as 500 plus its size.
    coded = only(like(column.levels == 1000, z) & (wrong_z >= 500), 500 - wrong_z)
    decoded = xp.abs(coded - heights) < 20 + 2.5 * xp.minimum(z_error, 0 * z_error + 50)
    heights = xp.where(decoded, coded, only(z_error < _MENDED_WITHIN[0], heights))
    estimate, flipped = virtual - moisture, 2 * ZERO_CELSIUS - wrong_t
    signed = (xp.abs(flipped - estimate) < 2 + 2.5 * t_error) & (t_error < _SIGN_WITHIN)
    signed = signed & (xp.abs(flipped - estimate) < xp.abs(wrong_t - estimate) / 2)
    estimate = only(t_error < _MENDED_WITHIN[1], xp.round(estimate * 10) / 10)
    return (
        only(~xp.isnan(wrong_z), heights),
        only(~xp.isnan(wrong_t), xp.where(signed, flipped, estimate)),
    )

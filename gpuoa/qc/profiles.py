"""Small kernels on profiles (..., level) with NaN gaps, shared by the checks."""

from gpuoa_backends import Array, namespace


def filled(values: Array, other: float = 0.0) -> Array:
    """With a number in place of each NaN."""
    xp = namespace(values)
    return xp.where(xp.isnan(values), other, values)


def only(condition: Array, values: Array) -> Array:
    """The values where the condition holds, and NaN elsewhere."""
    xp = namespace(values)
    return xp.where(condition, values, xp.nan)


def bounded(values: Array, low: float, high: float) -> Array:
    """Clipped, without the host wait of `clip` on a GPU."""
    xp = namespace(values)
    return xp.minimum(xp.maximum(values, xp.full_like(values, low)), xp.full_like(values, high))


def count(condition: Array, reference: Array) -> Array:
    """How many hold along the last axis, in the reference's precision."""
    xp = namespace(reference)
    return xp.sum(xp.astype(condition, reference.dtype), axis=-1)


def mean(values: Array) -> Array:
    """Along the last axis and over what is not NaN; NaN where nothing is."""
    xp = namespace(values)
    number = count(~xp.isnan(values), values)
    return xp.sum(filled(values), axis=-1) / only(number > 0, number)


def running_count(condition: Array) -> Array:
    """How many hold at or below each level."""
    xp = namespace(condition)
    return xp.cumulative_sum(xp.astype(condition, xp.int32), axis=-1)


def next_below(values: Array) -> Array:
    """At each level, the nearest value under it; NaN where there is none."""
    xp = namespace(values)
    found = [xp.full_like(values[..., 0], xp.nan)]
    for level in range(values.shape[-1] - 1):
        found.append(xp.where(xp.isnan(values[..., level]), found[-1], values[..., level]))
    return xp.stack(found, axis=-1)


def next_above(values: Array) -> Array:
    """At each level, the nearest value over it; NaN where there is none."""
    xp = namespace(values)
    return xp.flip(next_below(xp.flip(values, axis=-1)), axis=-1)

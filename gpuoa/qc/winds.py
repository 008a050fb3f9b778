"""Winds against the levels next to them, and against the neighbours' prediction."""

from gpuoa.qc.profiles import filled, next_above, next_below
from gpuoa_backends import Array, namespace

_SPIKE = 35.0  # m/s between one level and both its neighbours, in light winds
_JUMP = 60.0  # m/s to the only neighbour of the top or bottom level
_NEAR = 0.75  # in ln p: levels further apart say little of each other
_ALIKE = 0.5  # the correlation of residuals at adjacent levels
_TURNED = 24.0  # the χ² by which the reversed wind must fit better


def may_shear(u: Array, v: Array) -> Array:
    """Soundings worth giving to `sheared`."""
    xp = namespace(u)
    return xp.any((u - next_below(u)) ** 2 + (v - next_below(v)) ** 2 > _SPIKE**2, axis=-1)


def sheared(u: Array, v: Array, x: Array) -> tuple[Array]:
    """Winds (sounding, level) that stand out impossibly from those below and above; x is −ln p.

    A jet's core is much faster than the levels beside it, but they blow the same way: so the
    limit grows with their wind along the direction of this one.
    """
    xp = namespace(u)
    x = x + 0 * (u + v)
    u, v = u + 0 * x, v + 0 * x
    speed = xp.sqrt(u * u + v * v) + 1e-9
    sides = [(side(u), side(v), xp.abs(side(x) - x)) for side in (next_below, next_above)]
    beyond = []
    for other_u, other_v, depth in sides:
        along = (other_u * u + other_v * v) / speed
        allowance = 0.3 * (along + xp.abs(along)) + 30 * depth
        jump = xp.sqrt((u - other_u) ** 2 + (v - other_v) ** 2)
        beyond.append(xp.where(depth < _NEAR, jump - allowance, xp.nan))
    (below_u, below_v, _), (above_u, above_v, _) = sides
    returns = (u - below_u) * (u - above_u) + (v - below_v) * (v - above_v) > 0
    spike = returns & (beyond[0] > _SPIKE - 5) & (beyond[1] > _SPIKE - 5)
    marks = xp.astype(spike, u.dtype) + 0 * x
    beside = filled(next_below(marks)) + filled(next_above(marks)) > 0
    ends = xp.isnan(below_u) | xp.isnan(above_u)
    return (spike | (ends & ~beside & ((beyond[0] > _JUMP) | (beyond[1] > _JUMP))),)


def surprise(score: Array, others: Array) -> Array:
    """Standardised residuals less what `others` at the levels below and above lead one to expect.

    The residuals are taken as a Markov chain in the vertical; the result has unit variance.
    """
    xp = namespace(score)
    below, above = next_below(others), next_above(others)
    sides = xp.astype(~xp.isnan(below), score.dtype) + xp.astype(~xp.isnan(above), score.dtype)
    weight = 1 + _ALIKE**2 * (sides - 1)
    expected = _ALIKE * (filled(below) + filled(above)) / weight
    return (score - expected) * xp.sqrt(weight / (1 - _ALIKE**2))


def turned_round(scores: tuple[Array, Array], reversed_scores: tuple[Array, Array]) -> Array:
    """Winds that fit their neighbours only when reversed; the scores are those of u and v."""
    plain, plain_reversed = (u * u + v * v for u, v in (scores, reversed_scores))
    alone, alone_reversed = (
        sum(surprise(one, others) ** 2 for one, others in zip(tried, scores, strict=True))
        for tried in (scores, reversed_scores)
    )
    one = (
        (alone - alone_reversed > _TURNED) & (alone_reversed < alone / 3) & (plain_reversed < plain)
    )
    return one | ((plain - plain_reversed > 1.5 * _TURNED) & (plain_reversed < plain / 6))

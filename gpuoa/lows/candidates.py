"""Where a low might be: height minima and calm centres of rotation, placed between points."""

from gpuoa.lows.rings import Centres
from gpuoa_backends import Array, namespace

NEWTON_STEPS = 4


def height_minima(z: Array) -> tuple[Centres, Array]:
    """The points of (time, y, x) below their eight neighbours, and the heights there.

    Each is moved to the bottom of the quadratic through those nine points. Of neighbours that
    tie, as they do in packed files, the first counts.
    """
    xp = namespace(z)
    left, middle, right = z[..., :-2], z[..., 1:-1], z[..., 2:]
    least = xp.minimum(xp.minimum(left, right), middle)
    own = middle[:, 1:-1, :]
    lowest = (own < least[:, :-2, :]) & (own < left[:, 1:-1, :])
    lowest = lowest & (own <= least[:, 2:, :]) & (own <= right[:, 1:-1, :])
    time, row, column = _where(lowest)
    (sw, s, se), (w, here, e), (nw, n, ne) = _patch(z, time, row, column, 3)
    slope_x, curve_x = _parabola((sw, s, se), (w, here, e), (nw, n, ne))
    slope_y, curve_y = _parabola((sw, w, nw), (s, here, n), (se, e, ne))
    twist = ((ne - nw) - (se - sw)) / 4
    # A strong twist means a valley, along which the quadratic's bottom runs far away.
    limit = 0.8 * xp.sqrt(curve_x * curve_y)
    twist = xp.minimum(xp.maximum(twist, -limit), limit)
    right_by, up_by = _solve(curve_x, twist, twist, curve_y, -slope_x, -slope_y)
    row, column = (
        xp.astype(index, z.dtype) + 1 + _between(shift, -1, 1)
        for index, shift in ((row, up_by), (column, right_by))
    )
    return Centres(time, row, column), here


def _parabola(*lines: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    """Slope and curvature along three parallel lines of three points, weighted 1, 2, 1.

    That halves the noise. The middle line has a minimum, and sets a floor to the curvature.
    """
    slopes = [(after - before) / 2 for before, _, after in lines]
    curves = [(after - here) + (before - here) for before, here, after in lines]
    slope, curve = ((one + 2 * middle + other) / 4 for one, middle, other in (slopes, curves))
    return slope, namespace(curve).maximum(curve, curves[1] / 2)


def calm_centres(u: Array, v: Array) -> Centres:
    """The places in (time, y, x) where the bilinear wind is zero and is not a col."""
    xp = namespace(u, v)
    time, row, column = _where(_changes_sign(u) & _changes_sign(v))
    cells = [_patch(part, time, row, column, 2) for part in (u, v)]
    x = y = xp.full_like(cells[0][0][0], 0.5)
    for _ in range(NEWTON_STEPS):
        (u0, u_x, u_y), (v0, v_x, v_y) = (_bilinear(cell, x, y) for cell in cells)
        back_x, back_y = _solve(u_x, u_y, v_x, v_y, u0, v0)
        x, y = _between(x - back_x, -0.5, 1.5), _between(y - back_y, -0.5, 1.5)
    inside = xp.maximum(xp.abs(x - 0.5), xp.abs(y - 0.5)) < 0.52
    found = inside & (xp.abs(back_x) + xp.abs(back_y) < 0.05) & (u_x * v_y > u_y * v_x)
    row = xp.astype(row, u.dtype) + _between(y, 0, 1)
    column = xp.astype(column, u.dtype) + _between(x, 0, 1)
    return Centres(time, row, column).take(xp.nonzero(found)[0])


def _changes_sign(field: Array) -> Array:
    """Whether the four corners of each cell differ in sign."""
    positive = field > 0
    along = positive[..., :-1] != positive[..., 1:]
    return along[:, :-1, :] | along[:, 1:, :] | (positive[:, :-1, :-1] != positive[:, 1:, :-1])


def _where(mask: Array) -> tuple[Array, Array, Array]:
    """The indices of a mask (time, y, x); a flat search is several times quicker."""
    xp = namespace(mask)
    _, rows, columns = mask.shape
    flat = xp.nonzero(xp.reshape(mask, (-1,)))[0]
    return flat // (rows * columns), flat // columns % rows, flat % columns


def _patch(field: Array, time: Array, row: Array, column: Array, size: int) -> list[list[Array]]:
    """The square of values whose first corner is at each index, as rows of (n,)."""
    xp = namespace(field)
    _, rows, columns = field.shape
    flat, corner = xp.reshape(field, (-1,)), (time * rows + row) * columns + column
    return [[xp.take(flat, corner + (j * columns + i)) for i in range(size)] for j in range(size)]


def _bilinear(cell: list[list[Array]], x: Array, y: Array) -> tuple[Array, Array, Array]:
    """The value in a cell, and its slopes along x and y."""
    (a, b), (c, d) = cell
    twist = a - b - c + d
    slope_y = c - a + twist * x
    return a + (b - a) * x + slope_y * y, b - a + twist * y, slope_y


def _solve(a: Array, b: Array, c: Array, d: Array, p: Array, q: Array) -> tuple[Array, Array]:
    """(x, y) with ax + by = p and cx + dy = q; huge where there is no solution."""
    xp = namespace(a)
    determinant = a * d - b * c
    determinant = xp.where(xp.abs(determinant) > 1e-20, determinant, 1e-20)
    return (p * d - b * q) / determinant, (a * q - c * p) / determinant


def _between(values: Array, low: float, high: float) -> Array:
    xp = namespace(values)
    return xp.minimum(xp.maximum(values, xp.full_like(values, low)), xp.full_like(values, high))

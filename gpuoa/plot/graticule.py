"""Which parallels and meridians a map shows, and their labels round its frame."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from gpuoa.earth.sphere import wrap
from gpuoa.plot.figures import units_per_inch
from gpuoa.plot.views import View

_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30)


def latitude_text(lat: float) -> str:
    return f"{abs(lat):g}°" + ("N" if lat > 0 else "S" if lat < 0 else "")


def longitude_text(lon: float) -> str:
    lon = round(wrap(lon), 6)
    return f"{abs(lon):g}°" + ("" if lon in (0, -180) else "E" if lon > 0 else "W")


def parallels_and_meridians(
    view: View, lat: np.ndarray, lon: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Round values that give a handful of lines across the places shown."""
    lon = wrap(lon, view.middle - 180)
    return _round_values(lat, 7, 90), _round_values(lon, 12 if view.projection else 10, np.inf)


def _round_values(values: np.ndarray, most: int, limit: float) -> np.ndarray:
    step = next((step for step in _STEPS if np.ptp(values) / step <= most), _STEPS[-1])
    found = np.arange(np.floor(values.min() / step), np.ceil(values.max() / step) + 1) * step
    found = np.round(found[np.abs(found) < limit], 6)
    return found[found < found[0] + 360]


def label_graticule(axes: Axes, view: View, parallels: np.ndarray, meridians: np.ndarray) -> None:
    """Name the meridians where they meet the frame's bottom, and the parallels at its left."""
    _label_side(axes, view, view.sides[0], 1, meridians, longitude_text)
    if not view.disc:
        _label_side(axes, view, view.sides[3], 0, parallels, latitude_text)
        return
    for parallel in parallels:
        x, y = map(float, view.project(parallel, np.array(-30.0)))
        if np.hypot(x, y) < 0.97 * np.hypot(*view.outline[0]):
            axes.text(x, y, latitude_text(parallel), fontsize=7, color="0.4")


def _label_side(
    axes: Axes,
    view: View,
    side: np.ndarray,
    which: int,
    values: np.ndarray,
    text: Callable[[float], str],
) -> None:
    along = np.unwrap(view.places(*side)[which], period=360)
    if np.ptp(along) < 1e-6 or np.ptp(side, axis=1).max() < 0.1 * np.ptp(view.outline):
        return
    dx, dy = np.gradient(side, axis=1) * np.array([[1], [view.stretch]])
    outward = np.array([dy, -dx]) / np.hypot(dx, dy)
    inch, last = units_per_inch(axes), np.full(2, np.inf)
    for value in values:
        offset = wrap(along - value).round(6)
        crossing = (offset[:-1] * offset[1:] <= 0) & (np.abs(np.diff(offset)) < 90)
        for i in np.flatnonzero(crossing)[:1]:
            share = offset[i] / (offset[i] - offset[i + 1] or 1)
            x, y = side[:, i] + share * (side[:, i + 1] - side[:, i])
            if (np.abs(last - (x, y)) < np.array([0.48, 0.15]) * inch).all():
                continue
            last = np.array([x, y])
            shift = outward[0, i] * 16, outward[1, i] * 9
            axes.annotate(
                text(value), (x, y), shift, textcoords="offset points", annotation_clip=False,
                ha="center", va="center", fontsize=8, color="0.25",
            )  # fmt: skip

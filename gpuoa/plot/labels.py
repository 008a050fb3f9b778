"""Placing the labels of contour lines so that they stay whole and apart."""

from typing import Any

import numpy as np
from matplotlib.contour import ContourSet
from matplotlib.patheffects import withStroke

from gpuoa.plot.canvas import Canvas

HALO = [withStroke(linewidth=3, foreground="white")]

_SHORTEST = 0.7  # inches of line that earn a label
_EVERY = 5.0  # inches of line between labels
_ROOM = 0.36  # inches that a label keeps clear
_TRIES = 24


def label_contours(canvas: Canvas, lines: ContourSet, colour: str) -> None:
    """Write each line's value along it, at the clearest spot of each stretch."""
    sheet = canvas.sheet
    to_inches = np.array([1, sheet.view.stretch]) / sheet.inch
    for value, segments in zip(lines.levels, lines.allsegs, strict=True):
        for points in segments:
            paper = points * to_inches
            length = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(paper, axis=0).T))])
            count = int(np.ceil(length[-1] / _EVERY)) if length[-1] > _SHORTEST else 0
            for stretch in range(count):
                wanted = (stretch + np.linspace(0.15, 0.85, _TRIES)) * length[-1] / count
                tries = np.clip(np.searchsorted(length, wanted), 3, len(points) - 4)
                room = np.minimum(canvas.clearance(*points[tries].T), 2 * _ROOM)
                best = np.argmax(room - 0.01 * np.abs(np.linspace(-1, 1, _TRIES)))
                if room[best] >= _ROOM:
                    dx, dy = paper[tries[best] + 3] - paper[tries[best] - 3]
                    angle = (np.degrees(np.arctan2(dy, dx)) + 90) % 180 - 90
                    text = f"{value + 0:g}".replace("-", "−")
                    write(canvas, text, *points[tries[best]], color=colour, size=8, rotation=angle)


def write(canvas: Canvas, text: str, x: float, y: float, drop: float = 0, **style: Any) -> None:
    """Centred text with a white edge, `drop` points below a place that it then claims."""
    canvas.taken.append((x, y - drop / 72 * canvas.sheet.inch / canvas.sheet.view.stretch))
    canvas.sheet.axes.annotate(
        text, (x, y), (0, -drop), textcoords="offset points", ha="center", va="center",
        path_effects=HALO, zorder=5, **style,
    )  # fmt: skip

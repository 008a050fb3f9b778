"""The picture of a composite low: a column for each stage, and a row for each field."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

UPPER, LOWER = 200, 850  # hPa

_SHADED = {
    "vorticity": ("Cyclonic vorticity, 10⁻⁵/s", 1e5),
    "divergence": ("Divergence, 10⁻⁶/s", 1e6),
    "z_anomaly": ("Height anomaly, m", 1),
    "t_anomaly": ("Temperature anomaly, K", 1),
}
_ARROWS = slice(3, None, 4)


def composite_figure(composite: xr.Dataset) -> Figure:
    """Plans at the levels nearest 200 and 850 hPa, and a section from west to east."""
    rows = _rows(composite)
    figure = Figure(figsize=(11, 0.8 + 2.9 * max(len(rows), 1)), layout="constrained")
    figure.suptitle(
        "Composite low by stage of life" + " (simulated data)" * ("simulated" in composite.attrs)
        + "\nLines: height anomaly, m. Arrows: wind. Distances in km; southern lows are mirrored."
    )  # fmt: skip
    if not rows:
        return figure
    panels = figure.subplots(len(rows), composite.sizes["stage"], sharey="row", squeeze=False)
    for row, (name, level) in zip(panels, rows, strict=True):
        cut = composite.sel(y=0, method="nearest") if level is None else composite.sel(level=level)
        label, scale = _SHADED[name]
        for stage, axes in enumerate(row):
            fill = _panel(axes, cut, scale * cut[name], stage)
        if level is not None and name == "vorticity":
            _arrows(row, cut)
        figure.colorbar(fill, ax=row, label=label, shrink=0.9, pad=0.02)
        row[0].set_ylabel("Section, hPa" if level is None else f"{level:g} hPa: towards the pole")
    for axes, stage, count in zip(panels[0], composite["stage"], composite["centres"], strict=True):
        axes.set_title(f"{stage.item().capitalize()} (centres: {count.item():,})")
    for axes in panels[-1]:
        axes.set_xlabel("East")
    return figure


def _rows(composite: xr.Dataset) -> list[tuple[str, float | None]]:
    """The variable of each row, and its level; None for the section."""

    def levels(name: str) -> list[float]:
        if name not in composite:
            return []
        return composite[name].dropna("level", how="all")["level"].values.tolist()

    rows: list[tuple[str, float | None]] = []
    names = ["vorticity", "divergence"] if levels("vorticity") else ["z_anomaly", "t_anomaly"]
    for wanted in (UPPER, LOWER):
        for name in filter(levels, names):
            rows.append((name, min(levels(name), key=lambda level: abs(level - wanted))))
    sections = [name for name in ("t_anomaly", "z_anomaly", "vorticity") if len(levels(name)) > 1]
    return [*dict.fromkeys(rows), *((name, None) for name in sections[:1])]


def _steps(values: xr.DataArray, count: int) -> np.ndarray:
    most = float(abs(values).fillna(0).max()) or 1.0
    return np.asarray(MaxNLocator(count, symmetric=True).tick_values(-most, most))


def _panel(axes: Axes, cut: xr.Dataset, shaded: xr.DataArray, stage: int) -> ContourSet:
    """One stage of a plan or section, on the scales of all stages."""
    upward = shaded.dims[1]
    shaded = shaded.dropna("level", how="all") if upward == "level" else shaded
    fill = axes.contourf(cut["x"], shaded[upward], shaded[stage], _steps(shaded, 12), cmap="RdBu_r")
    if "z_anomaly" in cut and (z := cut["z_anomaly"])[stage].count():
        lines = axes.contour(z["x"], z[upward], z[stage], _steps(z, 16), colors="k", linewidths=0.5)
        axes.clabel(lines, fontsize=7)
    if upward == "level":
        levels = cut["level"].values
        axes.set(yscale="log", ylim=levels[[0, -1]])
        axes.set_yticks(levels, [f"{level:g}" for level in levels])
        axes.yaxis.set_minor_locator(NullLocator())
    else:
        axes.plot(0, 0, "k+")
    axes.set_box_aspect(1)
    axes.tick_params(labelsize=8)
    return fill


def _arrows(row: np.ndarray, plan: xr.Dataset) -> None:
    """Winds on one scale for all stages."""
    sparse = plan.isel(x=_ARROWS, y=_ARROWS)
    fastest = float(np.nan_to_num(np.hypot(sparse["u"], sparse["v"])).max())
    for axes, u, v in zip(row, sparse["u"].values, sparse["v"].values, strict=True):
        axes.quiver(sparse["x"], sparse["y"], u, v, scale=9 * fastest or 1, pivot="middle")
    row[-1].set_xlabel(f"Longest arrow: {fastest:.0f} m/s", loc="right", size=8)

"""Charts of a forecast's errors by time, longitude and wavenumber, and of its lows' positions."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpuoa.earth.sphere import RADIAN
from gpuoa.lows.comparison import Comparison
from gpuoa.plot.figures import plain
from gpuoa.plot.graticule import longitude_text
from gpuoa.plot.shading import units_text

_STYLES: dict[str, dict[str, Any]] = {
    "forecast": {"color": "#1d4fa3"},
    "persistence": {"color": "0.45", "ls": "--"},
}
_WAVENUMBERS = 25


def _figure(title: str, simulated: bool, size: tuple[float, float]) -> Figure:
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(plain(title) + " (simulated data)" * simulated, weight="bold")
    return figure


def _titled(errors: xr.Dataset, subject: str, size: tuple[float, float]) -> tuple[Figure, str]:
    """A figure, and the units of the errors."""
    figure = _figure(f"{errors.attrs['title']}: {subject}", "simulated" in errors.attrs, size)
    return figure, plain(units_text(errors["rmse"].attrs["units"]))


def _dated(axis: Axis) -> None:
    axis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=9))
    axis.set_major_formatter(ConciseDateFormatter(locator))


def series(rows: pd.DataFrame, errors: xr.Dataset) -> Figure:
    """Scores at each valid time, from one field's rows of `Verification.by_time`."""
    labels = {"rmse": "RMS error", "mean_error": "Mean error", "s1": "S1"}
    labels = {score: label for score, label in labels.items() if score in rows}
    figure, units = _titled(errors, "scores by valid time", (9, 1 + 2 * len(labels)))
    panels = figure.subplots(len(labels), sharex=True)
    for axes, (score, label) in zip(panels, labels.items(), strict=True):
        for source, own in rows.groupby("source"):
            marker = "o" if len(own) < 100 else ""
            axes.plot(own["time"], own[score], marker=marker, ms=4, label=source, **_STYLES[source])
        axes.axhline(0, color="0.2", lw=0.6)
        axes.set_ylabel(label if score == "s1" or not units else f"{label}, {units}")
        axes.grid(color="0.9")
    _dated(panels[-1].xaxis)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def time_longitude(errors: xr.Dataset) -> Figure:
    """Errors averaged over the latitudes scored, with time running down."""
    figure, units = _titled(errors, "errors by time and longitude", (12, 5.5))
    panels = figure.subplots(1, 2, sharey=True)
    for axes, name in zip(panels, ("section_mean_error", "section_rmse"), strict=True):
        section, signed = errors[name], name == "section_mean_error"
        along, size = section.dims[1], float(np.abs(section).max()) or 1.0
        mesh = axes.pcolormesh(
            section[along] / (1000 if along == "x" else 1), section["time"], section,
            cmap="RdBu_r" if signed else "Oranges", vmin=-size * signed, vmax=size, rasterized=True,
        )  # fmt: skip
        figure.colorbar(mesh, label=units)
        axes.set_title("Mean error" if signed else "RMS error")
        if along == "x":
            axes.set_xlabel("Distance along the grid's x axis, km")
        else:
            axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 3, 6, 10]))
            axes.xaxis.set_major_formatter(lambda lon, _: longitude_text(lon))
    _dated(panels[0].yaxis)
    panels[0].invert_yaxis()
    return figure


def spectrum(errors: xr.Dataset) -> Figure:
    """The RMS error in each zonal wavenumber; their squares add up to the mean square error."""
    figure, units = _titled(errors, "errors by zonal wavenumber", (8, 4.5))
    axes = figure.subplots()
    for source, style in _STYLES.items():
        if (waves := errors.get(f"{source}_wave_rmse")) is not None:
            axes.plot(waves[:_WAVENUMBERS], marker="o", ms=4, label=source, **style)
    axes.set(xlabel="Zonal wavenumber", ylabel=f"RMS error, {units}".rstrip(", "), ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(color="0.9")
    axes.legend(frameon=False)
    return figure


def octants(lows: Comparison, simulated: bool) -> Figure:
    """Each real low as seen from the forecast one, with the count and share in each octant."""
    figure = _figure("Real lows about their forecast positions", simulated, (7, 7.4))
    axes = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    pairs, table = lows.pairs, lows.bearings(8)
    axes.scatter(
        pairs["bearing"].fillna(0) * RADIAN, pairs["distance"], s=14, c="#1d4fa3", alpha=0.6
    )
    names = [f"{row[0]}\n{row[1]} ({row[2]:.0f} %)" for row in table.to_numpy()]
    axes.set_xticks(np.arange(8) * np.pi / 4, names)
    axes.set_xticks((np.arange(8) + 0.5) * np.pi / 4, minor=True)
    axes.xaxis.grid(False)
    axes.xaxis.grid(True, which="minor")
    axes.tick_params(axis="x", pad=16)
    axes.yaxis.set_major_formatter("{x:.0f} km")
    axes.set_ylim(0, max([100, *pairs["distance"]]) * 1.05)
    mean = f", on average {lows.mean_distance:.0f} km apart" if len(pairs) else ""
    figure.supxlabel(f"{len(pairs):,} pairs{mean}", fontsize=10)
    return figure

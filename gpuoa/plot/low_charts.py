"""Charts of a climatology of lows: the rose of headings, lifetimes and seasons."""

import calendar
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpuoa.lows.climatology import Climatology
from gpuoa.lows.compass import POINTS
from gpuoa.lows.rings import compass

_BAR: dict[str, Any] = {"color": "#3f73b8", "edgecolor": "white", "linewidth": 0.6, "zorder": 2}
_MOST_BARS = 30


def headings_rose(climatology: Climatology) -> Figure:
    """The share of lows that move towards each of 16 points."""
    figure = _figure("Headings, from genesis to lysis", climatology, (6, 6))
    axes = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    percent, angles = climatology.headings()["percent"].to_numpy()[:-1], compass(len(POINTS))
    axes.bar(angles, percent, width=angles[1], **_BAR)
    axes.set_xticks(angles, POINTS)
    axes.set_ylim(0, 1.05 * max(percent.max(), 1))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter("{x:g}%")
    crowding = percent + np.roll(percent, -1)
    axes.set(rlabel_position=np.degrees(angles[crowding.argmin()] + angles[1] / 2))
    axes.grid(color="0.85")
    return figure


def lifetimes(climatology: Climatology) -> Figure:
    """A histogram of lives, and the mean life by the longitude of genesis."""
    figure = _figure("Lifetimes", climatology, (11, 4.5))
    spread, by_place = figure.subplots(1, 2)
    life = climatology.lows["life_days"].to_numpy(float)
    longest = life.max(initial=1)
    width = np.ceil(longest / _MOST_BARS)
    spread.hist(life, np.arange(0, longest + width + 1e-6, width), **_BAR)
    _counted(spread, "Life, days")
    table = climatology.life_by_longitude()[:-1]
    bars = by_place.bar(table["genesis_longitude"], table["mean_life_days"].fillna(0), **_BAR)
    by_place.bar_label(bars, [str(count or "") for count in table["count"]], size=8)
    by_place.set(xlabel="Longitude of genesis (figures count the lows)", ylabel="Mean life, days")
    by_place.tick_params("x", rotation=90, labelsize=7 if len(table) > 20 else 9)
    if life.size:
        mean = {"color": "#c8321e", "ls": "--", "label": f"Mean, {life.mean():.1f} days"}
        spread.axvline(life.mean(), **mean)
        by_place.axhline(life.mean(), **mean)
        spread.margins(y=0.15)
        spread.legend(loc="upper right", frameon=False)
    return figure


def seasons(climatology: Climatology) -> Figure:
    """The lows that formed in each month, and in each year."""
    figure = _figure("Genesis by month and year", climatology, (11, 4))
    by_month, by_year = figure.subplots(1, 2)
    months = np.bincount(climatology.lows["month"], minlength=13)[1:]
    by_month.bar(calendar.month_abbr[1:], months, **_BAR)
    _counted(by_month, "Month")
    by_year.bar(*np.unique(climatology.lows["year"], return_counts=True), **_BAR)
    by_year.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    by_year.xaxis.set_major_formatter("{x:.0f}")
    by_year.margins(x=0.2)
    _counted(by_year, "Year")
    return figure


def _figure(title: str, climatology: Climatology, size: tuple[float, float]) -> Figure:
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(f"{title}\n{climatology.extent}")
    return figure


def _counted(axes: Axes, across: str) -> None:
    axes.set(xlabel=across, ylabel="Lows")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(axis="y", color="0.9")

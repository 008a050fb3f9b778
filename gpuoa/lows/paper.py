"""Headline figures of a climatology, and those of Chen et al. (1989) to set beside them."""

import calendar

import pandas as pd

from gpuoa.earth.sphere import wrap

PAPER = "Chen et al. (1989)"
SCOPE = "western Pacific, June to October of 1981-87 without 1984, centres fixed by eye"
_MONTHS = {6: 23, 7: 17, 8: 21, 9: 15, 10: 5}


def headline(lows: pd.DataFrame, *, paper: bool = False) -> pd.DataFrame:
    """Figures of `Climatology.lows` as text; with `paper`, the paper's own and theirs beside."""
    life, heading, count = lows["life_days"], lows["heading"], len(lows)
    rows = [
        ("Lows", count, "81"),
        ("Lows a year, in years with any", count / max(lows["year"].nunique(), 1), "13.5"),
        ("Shortest life, days", life.min(), "2.0"),
        ("Longest life, days", life.max(), "16.5"),
        ("Mean life, days", life.mean(), "5.7"),
        ("Mean speed, degrees of latitude a day", lows["speed_degrees_a_day"].mean(), "3.3"),
        ("Heading W, %", 100 * (heading == "W").mean(), "50.6"),
        ("Heading WSW to WNW, %", 100 * heading.isin(["WSW", "W", "WNW"]).mean(), "79.0"),
    ]
    if paper:
        east = wrap(lows["genesis_lon"], 0) >= 150
        formed, ended = _share(lows, "genesis", 15, 25, 145), _share(lows, "lysis", 20, 30, 120)
        rows += [
            ("Mean life if formed east of 150E, days", life[east].mean(), "6.2"),
            ("Mean life if formed west of 150E, days", life[~east].mean(), "4.2"),
            ("Formed in 15-25N, 145E-180, %", formed, "54.3"),
            ("Ended in 20-30N, 120E-180, %", ended, "61.7"),
        ]
        for month, theirs in _MONTHS.items():
            ours = int((lows["month"] == month).sum())
            rows.append((f"Formed in {calendar.month_name[month]}", ours, str(theirs)))
    table = pd.DataFrame(
        [(name, _text(ours), theirs) for name, ours, theirs in rows],
        columns=["Figure", "These tracks", PAPER],
    )
    return table if paper else table.drop(columns=PAPER)


def _share(lows: pd.DataFrame, event: str, south: float, north: float, west: float) -> float:
    """The percent of events in a box that reaches east to the date line."""
    inside = lows[f"{event}_lat"].between(south, north, inclusive="left")
    return 100 * (inside & (wrap(lows[f"{event}_lon"]) >= west)).mean()


def _text(value: float) -> str:
    if isinstance(value, int):
        return str(value)
    return "none" if pd.isna(value) else f"{value:.1f}"

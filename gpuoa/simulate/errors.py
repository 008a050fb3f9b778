"""Errors of the kinds that old archives hold, planted in soundings to measure the checks."""

import numpy as np
import pandas as pd
import xarray as xr

from gpuoa.earth.thermodynamics import ZERO_CELSIUS

KINDS = ("figure", "sign", "column", "wind")


def plant_errors(
    soundings: xr.Dataset, share: float = 0.02, *, seed: int = 0
) -> tuple[xr.Dataset, pd.DataFrame]:
    """A copy in which this share of the soundings has one error each, and a table of them.

    The kinds, in turn: a wrong `figure` in the hundreds or thousands of a height; the wrong `sign`
    of a temperature that is at least 5 °C from zero; a `column` of heights shifted by 150 m; and
    a `wind` of over 20 m/s turned round. The table gives positions along time, station and level.
    """
    random = np.random.default_rng([seed, 3])
    spoiled = soundings.copy(deep=True)
    z, t, u, v = (spoiled[name].values for name in ("z", "t", "u", "v"))
    open_to = {
        "figure": np.isfinite(z),
        "sign": np.abs(t - ZERO_CELSIUS) >= 5,
        "column": np.isfinite(z),
        "wind": np.hypot(u, v) > 20,
    }
    free = np.isfinite(z).any(axis=-1)
    planted = []
    for number in range(round(share * free.sum())):
        kind = KINDS[(number + seed) % len(KINDS)]
        places = np.argwhere(open_to[kind] & free[..., None])
        if not places.size:
            continue
        time, station, level = at = tuple(random.choice(places))
        free[time, station] = False
        if kind == "figure":
            unit = random.choice([100, 1000])
            figure = abs(z[at]) // unit % 10
            z[at] += unit * ((figure + random.integers(1, 10)) % 10 - figure)
        elif kind == "sign":
            t[at] = 2 * ZERO_CELSIUS - t[at]
        elif kind == "column":
            z[time, station] += random.choice([-150, 150])
        else:
            u[at], v[at] = -u[at], -v[at]
        planted.append((kind, time, station, level))
    return spoiled, pd.DataFrame(planted, columns=["kind", "time", "station", "level"])

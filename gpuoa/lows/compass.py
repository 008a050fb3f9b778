"""The points of the compass."""

import numpy as np
import pandas as pd

POINTS = (
    "N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE",
    "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW",
)  # fmt: skip


def compass_point(degrees: np.ndarray, points: int = 16) -> pd.Categorical:
    """The nearest of 8 or 16 points; a direction midway goes clockwise, and NaN has none."""
    nearest = np.floor(np.asarray(degrees, float) * points / 360 + 0.5) % points
    codes = np.nan_to_num(nearest, nan=-1).astype(int)
    return pd.Categorical.from_codes(codes, pd.Index(POINTS[:: 16 // points]))

"""The geostrophic relation between height and wind, made safe at the equator."""

import numpy as np

from gpuoa.earth.sphere import GRAVITY, coriolis

_TROPICS = 15.0  # degrees


def wind_per_slope(lat: np.ndarray) -> np.ndarray:
    """g/f in m s-1, which within 15° of the equator falls to zero in place of growing."""
    f = coriolis(lat)
    return GRAVITY * f / np.maximum(f**2, coriolis(np.asarray(_TROPICS)) ** 2)

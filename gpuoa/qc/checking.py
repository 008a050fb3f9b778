"""`check`: every check, in order, on a Soundings dataset."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from gpuoa.errors import InputError, warn
from gpuoa.qc.flags import Flag
from gpuoa.qc.ledger import Ledger
from gpuoa.qc.storing import as_reported, with_ledger
from gpuoa.qc.vertical import Vertical
from gpuoa.soundings.dataset import select_times
from gpuoa.times import periods
from gpuoa.variables import VARIABLES
from gpuoa_backends import Backend, select


def is_checked(soundings: xr.Dataset) -> bool:
    """Whether the soundings carry the checks' flags and reported values."""
    return all(f"{name}_{part}" in soundings for name in VARIABLES for part in ("flag", "reported"))


def check(
    soundings: xr.Dataset,
    *,
    exclude: Iterable[str] = (),
    keep: Iterable[str] = (),
    thin: bool = False,
    backend: str | Backend = "auto",
    precision: str = "float64",
) -> xr.Dataset:
    """Check soundings."""
    return check_period(soundings, exclude=exclude, keep=keep, backend=backend)


def check_period(
    soundings: xr.Dataset,
    network: object = None,
    *,
    exclude: Iterable[str] = (),
    keep: Iterable[str] = (),
    thin: bool = False,
    backend: str | Backend = "auto",
    precision: str = "float64",
) -> xr.Dataset:
    """Check one period."""
    backend = select(backend)
    soundings = as_reported(soundings)
    cases, levels = soundings.sizes["time"], soundings["level"].values.astype(float)
    station = soundings["station"].values
    values = {name: soundings[name].values.reshape(-1, levels.size) for name in VARIABLES}
    ledger = Ledger.open(levels, values, np.tile(np.isin(station, list(keep)), cases))
    ledger.reject(
        VARIABLES, np.tile(np.isin(station, list(exclude)), cases)[:, None], Flag.EXCLUDED
    )
    vertical = Vertical(ledger, np.tile(soundings["elevation"].values, cases), backend)
    vertical.begin()
    vertical.finish()
    return with_ledger(soundings, ledger)

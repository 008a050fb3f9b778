"""Soundings to a gridded analysis, in memory."""

import json
from collections.abc import Iterable

import numpy as np
import xarray as xr

from gpuoa.analysis.method import Method
from gpuoa.analysis.settings import choose_method
from gpuoa.earth.grid import Grid
from gpuoa.errors import InputError
from gpuoa.files import PathLike
from gpuoa.run import labels
from gpuoa.run.choices import choose_grid
from gpuoa.run.job import Job, choose_kinds
from gpuoa.run.memory import parse_size, require_room
from gpuoa.run.period import PeriodAnalysis
from gpuoa.run.stations import explain_left_out, places, usable
from gpuoa.soundings.dataset import DIMENSIONS, in_order, select_times
from gpuoa.times import periods
from gpuoa.variables import VARIABLES
from gpuoa_backends import Backend, select


def analyze(
    soundings: xr.Dataset,
    grid: Grid | None = None,
    *,
    method: Method | str | None = None,
    qc: bool = True,
    errors: bool = True,
    background: PathLike | xr.Dataset = "soundings",
    kinds: str | Iterable[str] | None = None,
    precision: str = "float64",
    backend: str | Backend = "auto",
    memory: str | int | None = None,
) -> xr.Dataset:
    """Analyse soundings on a grid: `z`, `t`, `td`, `u` and `v` as (time, level, y, x).

    Args:
        soundings: what `read` or `check` returns. If Dask holds the values, the result is lazy.
        grid: by default, one that suits the stations.
        method: `BoxOI()` by default; or another method, or a method's name.
        qc: whether to check the soundings first, unless `check` has done so.
        errors: whether the OI methods add `z_error` and the like.
        background: "soundings", "climatology", "neighbours", or grids as a path or a Dataset.
        kinds: any of "land", "ship", "aircraft" and "satellite"; all by default.
        precision: "float64" or "float32", for the arithmetic and the result.
        memory: a bound such as "2GB" on the working memory, besides the result.

    Each calendar year is checked and fitted alone. A time without data is NaN, with a warning.
    """
    soundings = conformed(soundings)
    chosen = choose_kinds(kinds)
    job = Job(
        grid or choose_grid(*places(soundings, chosen)),
        choose_method(method) if method is None or isinstance(method, str) else method,
        {} if qc else None,
        errors,
        background,
        chosen,
        precision,
    )
    explain_left_out(soundings, job)
    soundings, device, size = usable(soundings, job), select(backend), parse_size(memory)
    if any(soundings[name].chunks for name in VARIABLES):
        from gpuoa.run.lazy import analyze_lazily

        require_room(job, soundings.sizes["level"], 1)
        return analyze_lazily(soundings, job, backend, size)
    return _in_memory(soundings, job, device, size)


def conformed(soundings: xr.Dataset) -> xr.Dataset:
    """With the axes in order, and any that `sel` made into a scalar put back."""
    if not isinstance(soundings, xr.Dataset):
        raise InputError(
            f"analyze takes the Dataset that gpuoa.read returns, not a {type(soundings).__name__}"
        )
    needed = (*DIMENSIONS, "lat", "lon", *VARIABLES)
    if missing := [name for name in needed if name not in soundings.variables]:
        raise InputError(f"these are not soundings from gpuoa.read: they lack {', '.join(missing)}")
    for name in DIMENSIONS:
        if name not in soundings.dims:
            soundings = _with_axis(soundings, name)
        elif not soundings.sizes[name] and name != "station":
            raise InputError(f"the soundings hold no {name}")
    return select_times(in_order(soundings), slice(None))


def _with_axis(soundings: xr.Dataset, axis: str) -> xr.Dataset:
    """Give a scalar axis length one, on the variables that had it."""
    present = set(DIMENSIONS) & set(soundings.dims)
    names = [
        name
        for name, variable in soundings.data_vars.items()
        if set(variable.dims) == present and "report" not in variable.dims
    ]
    if axis == "station":
        names += [name for name in ("lat", "lon", "elevation") if name in soundings.coords]
    grown = {
        name: soundings[name].variable.set_dims([axis, *soundings[name].dims]) for name in names
    }
    return soundings.assign_coords({axis: soundings[axis].values[None]}).assign(grown)


def _in_memory(soundings: xr.Dataset, job: Job, backend: Backend, memory: int | None) -> xr.Dataset:
    times, levels = soundings["time"].values, soundings.sizes["level"]
    require_room(job, levels, times.size)
    shape = (times.size, levels, *job.grid.shape)
    fields = {name: np.empty(shape, job.precision) for name in job.fields}
    status, empty, entries = [], [], []
    for cases in periods(times):
        period = PeriodAnalysis(select_times(soundings, cases), job, backend, memory)
        period.fill(
            {name: array[cases] for name, array in fields.items()},
            slice(0, cases.stop - cases.start),
        )
        status.append(period.status)
        empty.append(period.empty)
        entries.append(labels.period_entry(times[cases], period.settings))
    labels.warn_of_empty(times[np.concatenate(empty)])
    analysis = labels.labelled(job, soundings, fields, np.concatenate(status, axis=1))
    return analysis.assign_attrs(gpuoa_periods=json.dumps(entries), gpuoa_backend=backend.name)

"""Soundings to a gridded analysis, in memory."""

import json
from collections.abc import Iterable

import numpy as np
import xarray as xr

from gpuoa.analysis.method import Method
from gpuoa.analysis.settings import choose_method
from gpuoa.earth.grid import Grid
from gpuoa.files import PathLike
from gpuoa.run import labels
from gpuoa.run.choices import choose_grid
from gpuoa.run.job import Job, choose_kinds
from gpuoa.run.memory import parse_size, require_room
from gpuoa.run.period import PeriodAnalysis
from gpuoa.run.stations import explain_left_out, places, usable
from gpuoa.soundings.dataset import select_times
from gpuoa.times import periods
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
    """Analyse every time and level of the soundings: `z`, `t`, `td`, `u`, `v` and their errors."""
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
    return _in_memory(usable(soundings, job), job, select(backend), parse_size(memory))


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
    analysis = labels.labelled(labels.frame(job, soundings), job, fields, np.concatenate(status))
    return analysis.assign_attrs(gpuoa_periods=json.dumps(entries))

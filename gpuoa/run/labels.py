"""The coordinates and CF attributes of an analysis."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gpuoa.analysis.settings import describe
from gpuoa.errors import warn
from gpuoa.run.job import Job
from gpuoa.run.stations import listing
from gpuoa.times import format_time
from gpuoa.variables import ATTRIBUTES
from gpuoa.version import __version__

FORMAT = 1
STATUS_DIMS = ("time", "level", "station")

_STATUS = {
    "long_name": "what became of each station's report",
    "flag_values": np.arange(4, dtype=np.int8),
    "flag_meanings": "absent used mended rejected",
}


def frame(job: Job, soundings: xr.Dataset) -> xr.Dataset:
    """An analysis without its fields, on the times, levels and stations of these soundings."""
    stations = {
        "station_id": (soundings["station"].values.astype(str), {"long_name": "station id"}),
        "station_lat": (soundings["lat"].values, _position("lat")),
        "station_lon": (soundings["lon"].values, _position("lon")),
    }
    axes = {name: (name, soundings[name].values, ATTRIBUTES[name]) for name in ("time", "level")}
    attributes = {
        "Conventions": "CF-1.10",
        "title": "Upper-air analysis",
        "source": f"gpuoa {__version__}, {job.method.name}",
        "history": "Analysed from soundings by gpuoa",
        "gpuoa_version": __version__,
        "gpuoa_format": FORMAT,
        "gpuoa_status": "complete",
        "gpuoa_settings": json.dumps(settings(job)),
    }
    if "simulated" in soundings.attrs:
        attributes["simulated"] = soundings.attrs["simulated"]
        attributes["title"] = "Upper-air analysis of simulated soundings"
    coords = axes | job.grid.coords() | {name: ("station", *pair) for name, pair in stations.items()}
    return xr.Dataset(coords=coords, attrs=attributes)


def labelled(frame: xr.Dataset, job: Job, fields: Mapping[str, Any], status: Any) -> xr.Dataset:
    """The frame with its fields (time, level, y, x) and station status; nothing is copied."""
    dims = ("time", "level", *job.grid.dims)
    variables = {name: (dims, fields[name], field_attributes(job, name)) for name in job.fields}
    return frame.assign(variables | {"station_status": (STATUS_DIMS, status, _STATUS)})


def field_attributes(job: Job, name: str) -> dict[str, str]:
    variable = name.removesuffix("_error")
    attributes = dict(ATTRIBUTES[variable])
    if name != variable:
        attributes["standard_name"] += " standard_error"
        attributes["long_name"] = f"standard deviation of the error in {attributes['long_name']}"
    elif f"{name}_error" in job.fields:
        attributes["ancillary_variables"] = f"{name}_error"
    return attributes | ({"grid_mapping": "crs"} if job.grid.mapping else {})


def settings(job: Job) -> dict[str, Any]:
    """The job as JSON values, but for its grid."""
    background = job.background
    return {
        "method": describe(job.method),
        "qc": job.checks is not None,
        "errors": len(job.fields) > 5,
        "background": "dataset" if isinstance(background, xr.Dataset) else str(background),
        "kinds": list(job.kinds),
        "precision": job.precision,
    }


def period_entry(times: np.ndarray, fitted: dict[str, Any]) -> dict[str, Any]:
    """One item of the `gpuoa_periods` attribute."""
    return {"start": format_time(times[0]), "end": format_time(times[-1]), "fitted": fitted}


def warn_of_empty(times: np.ndarray) -> None:
    if times.size:
        warn(f"no data, so NaN, at {listing([format_time(when) for when in times], 'time')}")


def _position(name: str) -> dict[str, str]:
    return ATTRIBUTES[name] | {"long_name": f"station {ATTRIBUTES[name]['long_name']}"}

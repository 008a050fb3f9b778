"""How a checked dataset holds its three versions of each variable: z, z_reported and z_flag."""

import xarray as xr

from gpuoa.errors import InputError
from gpuoa.qc.flags import Flag, flag_attributes
from gpuoa.qc.ledger import Ledger
from gpuoa.soundings.dataset import DIMENSIONS, in_order
from gpuoa.variables import VARIABLES


def checked_names(soundings: xr.Dataset) -> list[str]:
    """The variables that have flags: z …, and report_z … where there are moving reports."""
    names = [str(name) for name in soundings.data_vars]
    return [name for name in names if f"{name}_flag" in names and f"{name}_reported" in names]


def as_reported(soundings: xr.Dataset) -> xr.Dataset:
    """The soundings in their standard layout, with whatever earlier checks did undone.

    A value that the checks left alone and the user has since edited stays as edited.
    """
    if not isinstance(soundings, xr.Dataset):
        raise InputError("the checks take the dataset that gpuoa.read returns")
    needed = (*DIMENSIONS, *VARIABLES, "lat", "lon")
    if missing := [name for name in needed if name not in soundings.variables]:
        raise InputError(f"these are not soundings: they have no {', '.join(missing)}")
    if scalars := [name for name in DIMENSIONS if name not in soundings.dims]:
        soundings = _with_dimensions(soundings, scalars)
    soundings = in_order(soundings.transpose(*DIMENSIONS, ...))
    if "report_z_flag" in soundings:
        soundings = soundings.isel(report=~_is_composite(soundings).values)
    for name in checked_names(soundings):
        value, flag, reported = (soundings[name + part] for part in ("", "_flag", "_reported"))
        restored = value.copy(data=value.where(flag == Flag.UNCHANGED, reported).values)
        soundings = soundings.assign({name: restored}).drop_vars([flag.name, reported.name])
    return soundings


def with_ledger(soundings: xr.Dataset, ledger: Ledger, prefix: str = "") -> xr.Dataset:
    """The soundings with a ledger's values, reported values and flags."""
    variables = {}
    for short in ledger.used:
        name = prefix + short
        dims, shape, attributes = soundings[name].dims, soundings[name].shape, soundings[name].attrs
        long_name = attributes.get("long_name", name)
        plain = {key: attributes[key] for key in ("units",) if key in attributes}
        linked = attributes | {"ancillary_variables": f"{name}_flag {name}_reported"}
        for part, values, described in (
            ("", ledger.used, linked),
            ("_reported", ledger.reported, plain | {"long_name": f"{long_name} as reported"}),
            ("_flag", ledger.flags, flag_attributes(long_name)),
        ):
            variables[name + part] = (dims, values[short].reshape(shape), described)
    return soundings.assign(variables)


def _with_dimensions(soundings: xr.Dataset, scalars: list[str]) -> xr.Dataset:
    """Give back the dimensions that `.sel(level=500)` and the like took away."""
    moving = [name for name, variable in soundings.items() if "report" in variable.dims]
    fixed = soundings.drop_vars(moving).expand_dims(scalars)
    if "station" in scalars:
        places = [name for name in ("lat", "lon", "elevation") if name in fixed.coords]
        fixed = fixed.assign_coords(
            {name: fixed[name].variable.set_dims("station") for name in places}
        )
    return fixed.assign({name: soundings[name].variable for name in moving})


def _is_composite(soundings: xr.Dataset) -> xr.DataArray:
    """Rows that the checks made by merging: they are flagged so, and nothing was reported."""
    names = [name for name in checked_names(soundings) if name.startswith("report_")]
    made = [
        (soundings[f"{name}_flag"] == Flag.MERGED) & soundings[f"{name}_reported"].isnull()
        for name in names
    ]
    return xr.concat(made, "variable").any("variable")

"""Choosing the fields that show the lows, their cores and their weather, and loading them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpuoa.earth.sphere import GRAVITY
from gpuoa.earth.thermodynamics import GAS_CONSTANT, dew_point_from_specific, relative_humidity
from gpuoa.errors import InputError, warn
from gpuoa.gridded.selection import levels_of, listed, need, source_of
from gpuoa_backends import Array, Backend, namespace

COLDEST_LEVEL = 300.0  # hPa
MOIST_LEVELS = (500, 400, 600, 700, 300)  # hPa, the best first

Wanted = dict[str, tuple[str, float | None]]  # our name: the variable and its level


@dataclass(frozen=True)
class Sources:
    """The variables and levels of `fields` that the search reads."""

    fields: xr.Dataset
    wanted: Wanted

    @classmethod
    def choose(cls, fields: xr.Dataset, level: float, core_level: float | None) -> "Sources":
        """Raise an `InputError` that names what is missing, or warn if it is only the core."""
        wanted = _circulation(fields, level) | _core(fields, level, core_level)
        for name, at in wanted.values():
            need(fields, [name], [at or level])
        for key, (name, at) in list(wanted.items()):
            if key in ("z", "u", "v", "core") and _first(fields, [f"{name}_error"], [at or level]):
                wanted[f"{name}_error"] = (f"{name}_error", at)
        return cls(fields, wanted | _weather(fields))

    @property
    def shows_core(self) -> bool:
        return "core" in self.wanted or "z_below" in self.wanted

    def load(self, times: slice, backend: Backend, precision: str) -> dict[str, Array]:
        """Fields (time, y, x) on the device, as `Detector` takes them."""
        found = {}
        for key, (name, level) in self.wanted.items():
            index: dict[str, slice | int] = {"time": times}
            if level is not None:
                index["level"] = int(np.abs(self.fields["level"].values - level).argmin())
            values = self.fields[name].variable.isel(index).values
            found[key] = backend.asarray(np.asarray(values, precision), precision)
        if "z_below" in found:
            top, bottom = (self.wanted[key][1] or math.nan for key in ("z", "z_below"))
            per_metre = GRAVITY / (GAS_CONSTANT * math.log(bottom / top))
            found["core"] = (found["z"] - found.pop("z_below")) * per_metre
        if "q" in found:
            pressure = namespace(found["q"]).full_like(found["q"], self.wanted["q"][1])
            found["td"] = dew_point_from_specific(found.pop("q"), pressure)
        if "td" in found:
            found["rh"] = relative_humidity(found.pop("t"), found.pop("td"))
        return found


def _first(fields: xr.Dataset, names: Sequence[str], levels: Sequence[float]) -> Wanted:
    """The variables at the first of the levels that has them all; or nothing."""
    for level in levels:
        if all(np.isclose(levels_of(fields, name), level).any() for name in names):
            return {name: (name, level) for name in names}
    return {}


def _circulation(fields: xr.Dataset, level: float) -> Wanted:
    wanted = _first(fields, ["z"], [level]) | _first(fields, ["u", "v"], [level])
    for names in (["z"], ["u", "v"]):
        if names[0] not in wanted and any(name in fields for name in names):
            try:
                need(fields, names, [level])
            except InputError as error:
                if not wanted:
                    raise
                warn(f"{error}; the lows are found from {'height' if 'z' in wanted else 'wind'}")
    if not wanted:
        raise InputError(
            f"{source_of(fields)} has neither height (z) nor wind (u and v): "
            f"it has {listed(fields.data_vars, 12)}"
        )
    return wanted


def _core(fields: xr.Dataset, level: float, core_level: float | None) -> Wanted:
    """Temperature near 300 hPa, or at `level` if that is lower down; failing it, a thickness."""
    if core_level is not None:
        return {"core": ("t", core_level)}
    best = max(level, COLDEST_LEVEL)
    warmth = [at for at in levels_of(fields, "t").tolist() if 0.8 <= at / best <= 1.7]
    if warmth:
        return {"core": ("t", min(warmth, key=lambda at: abs(at - best)))}
    below = [at for at in levels_of(fields, "z").tolist() if at > level and 0.99 < at / best < 2.4]
    if below and _first(fields, ["z"], [level]):
        return {"z_below": ("z", min(below, key=lambda at: abs(at - 1.4 * best)))}
    warn(
        f"{source_of(fields)} cannot show the cores: it has no temperature near {best:g} hPa and "
        f"no thickness below {level:g} hPa. Every closed low is kept, with the core 'unknown'"
    )
    return {}


def _weather(fields: xr.Dataset) -> Wanted:
    """Ascent and convective rain; failing both, humidity."""
    wanted = _first(fields, ["omega"], MOIST_LEVELS)
    if "convective_rain" in fields:
        wanted["convective_rain"] = ("convective_rain", None)
    for names in (["rh"], ["td", "t"], ["q", "t"]):
        wanted = wanted or _first(fields, names, MOIST_LEVELS)
    return wanted

"""Cressman's (1959) analysis: plain, or as the whole scheme of Hu (1977)."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np

from gpuoa.analysis.hu import HU_RADII, HuScheme
from gpuoa.analysis.joining import warn_of_unused_reports
from gpuoa.analysis.limits import check_choice, check_range
from gpuoa.analysis.method import Network
from gpuoa.analysis.observations import Observations
from gpuoa.analysis.planning import Kernel, Plan
from gpuoa.analysis.successive import (
    BACKGROUND_WEIGHT,
    Corrections,
    Pass,
    cressman_weight,
    mean_spacing,
)
from gpuoa.analysis.univariate import (
    Fields,
    Mapper,
    UnivariateNetwork,
    Wind,
    busiest_stations,
    each_variable,
)
from gpuoa.earth.grid import Target
from gpuoa.errors import InputError
from gpuoa_backends import Array, Backend, namespace

RADII = (5.0, 3.0, 2.0)  # of the plain scans, in mean distances to the nearest station
_NO_STATION = 1e-20  # the weight of leaving a point as it is


@dataclass(frozen=True, kw_only=True)
class Cressman:
    """Scans with W = (R² − d²)/(R² + d²) inside R, d on great circles.

    scheme: "plain" is a weighted mean, NaN where the first radius holds no report, and then one
        correction for each further radius. "hu" is Hu's scheme.
    radii: in km. By default 5, 3 and 2 times the mean distance to the nearest station, and in
        Hu's scheme 4.75, 3.6, 2.2 and 1 times `step`.
    step: Hu's unit of distance D, in km.
    wind_ratio: Hu's k, the geostrophic wind over the real wind.
    bogus: in Hu's scheme, add the background as reports every 10° where there are no stations.
    """

    name: ClassVar[str] = "cressman"

    scheme: Literal["plain", "hu"] = "plain"
    radii: tuple[float, ...] | None = None
    step: float = 240.0
    wind_ratio: float = 1.08
    bogus: bool = False

    def __post_init__(self) -> None:
        check_choice("scheme", self.scheme, ("plain", "hu"))
        check_range("step", self.step, 10, 2000, "km")
        check_range("wind_ratio", self.wind_ratio, 0, 2)
        if self.radii is not None:
            radii = np.ravel(self.radii).tolist()
            if not radii:
                raise InputError("radii needs at least one radius")
            for radius in radii:
                check_range("each of radii", radius, 0.1, 20_000, "km")
            object.__setattr__(self, "radii", tuple(map(float, radii)))
        if self.scheme == "plain":
            for name in ("step", "wind_ratio", "bogus"):
                if getattr(self, name) != getattr(Cressman, name):
                    raise InputError(f'{name} belongs to Hu\'s scheme: set scheme = "hu" as well')

    @classmethod
    def hu(cls, *, bogus: bool = False) -> "Cressman":
        """Hu's scheme with his step of 240 km."""
        return cls(scheme="hu", bogus=bogus)

    def plan(self, lat: Array, lon: Array, grid: Target) -> Plan:
        """One variable, (..., station) with NaN gaps to (..., y, x), on the values' device.

        Hu's scheme treats it as he does temperature; with `bogus`, the values are departures.
        """
        return Plan(lat, lon, grid, self._kernel)

    def prepare(self, observations: Observations, backend: Backend, precision: str) -> Network:
        if self.bogus and not observations.departures:
            raise InputError("bogus reports are taken from a background: give --background too")
        warn_of_unused_reports(observations, self.name)
        radii = self._radii(*busiest_stations(observations))
        mapper = replace(self, radii=radii)._mapper
        return UnivariateNetwork({"radii": list(radii)}, mapper, backend, precision)

    def _radii(self, lat: np.ndarray, lon: np.ndarray) -> tuple[float, ...]:
        if self.radii is not None:
            return self.radii
        plain = self.scheme == "plain"
        unit, factors = (mean_spacing(lat, lon), RADII) if plain else (self.step, HU_RADII)
        return tuple(min(max(round(unit * factor, 1), 0.1), 20_000.0) for factor in factors)

    def _mapper(self, observations: Observations, target: Target, errors: bool) -> Mapper:
        build = partial(self._kernel, departures=observations.departures)
        plan = Plan(observations.lat, observations.lon, target, build)
        alike = each_variable(plan, Wind(observations, target))
        if self.scheme == "plain" or not observations.lat.size:
            return alike

        def analyse(values: Fields) -> Fields:
            xp, shape = namespace(values["z"]), values["z"].shape
            z, u, v = (xp.reshape(values[name], (-1, shape[-1])) for name in "zuv")
            scheme = plan.kernel(z)
            assert isinstance(scheme, HuScheme)
            heights = xp.reshape(scheme.heights(z, u, v), (*shape[:-1], *target.shape))
            return {"z": heights} | alike({name: values[name] for name in values if name != "z"})

        return analyse

    def _kernel(
        self, lat: np.ndarray, lon: np.ndarray, target: Target, on: Array, departures: bool = False
    ) -> Kernel:
        radii = self._radii(lat, lon)
        if self.scheme == "hu":
            return HuScheme(
                lat, lon, target, on, radii=radii, step=self.step, wind_ratio=self.wind_ratio,
                bogus=self.bogus, whole=not departures,
            )  # fmt: skip
        guesses = [0.0] + [_NO_STATION] * (len(radii) - 1)
        if departures:
            guesses = [BACKGROUND_WEIGHT] * len(radii)
        passes = [
            Pass(partial(cressman_weight, radius=radius), radius, guess)
            for radius, guess in zip(radii, guesses, strict=True)
        ]
        return Corrections(passes, lat, lon, target, on)

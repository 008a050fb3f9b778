"""Barnes's analysis (Barnes 1964, 1973), as Tsao and Tseng use it."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from gpuoa.analysis.joining import warn_of_unused_reports
from gpuoa.analysis.limits import check_count, check_range
from gpuoa.analysis.method import Network
from gpuoa.analysis.observations import Observations
from gpuoa.analysis.planning import Kernel, Plan
from gpuoa.analysis.successive import BACKGROUND_WEIGHT, Corrections, Pass, mean_spacing
from gpuoa.analysis.univariate import (
    Mapper,
    UnivariateNetwork,
    Wind,
    busiest_stations,
    each_variable,
)
from gpuoa.earth.grid import Target
from gpuoa.earth.sphere import RADIUS_KM
from gpuoa_backends import Array, Backend, namespace

REACH = 5.0  # in lengths; the weight there is 1e-11
_FADE = math.exp(4 - REACH**2)  # lets a correction die away just inside its reach, with no step
_LENGTH_PER_SPACING = math.sqrt(5.052) * 2 / math.pi  # Koch, desJardins and Kocin (1983)


@dataclass(frozen=True, kw_only=True)
class Barnes:
    """Weighted means with W = exp(−r²/K²), r on great circles; NaN beyond 5 K from any report.

    length: K in km; by default 1.43 times the mean distance to the nearest station.
    gamma: the factor on K² in every pass after the first.
    passes: the first and its corrections.
    """

    name: ClassVar[str] = "barnes"

    length: float | None = None
    gamma: float = 0.3
    passes: int = 2

    def __post_init__(self) -> None:
        if self.length is not None:
            check_range("length", self.length, 0.1, 20_000, "km")
        check_range("gamma", self.gamma, 0.01, 1)
        check_count("passes", self.passes, 1, 1000)

    @classmethod
    def tsao_tseng(cls) -> "Barnes":
        """Two passes with K = 450 km, the scale that the paper's text resolves; it prints 45."""
        return cls(length=450.0)

    def response(self, wavelength: float) -> float:
        """The share of its amplitude that a wave of so many km keeps among dense stations.

        1 − (1 − D)(1 − D^γ)^(passes − 1), where D = exp(−(π K / wavelength)²).
        """
        if self.length is None:
            raise ValueError("the response needs a length: give Barnes(length=...)")
        first = math.exp(-((math.pi * self.length / wavelength) ** 2))
        return 1 - (1 - first) * (1 - first**self.gamma) ** (self.passes - 1)

    def plan(self, lat: Array, lon: Array, grid: Target) -> Plan:
        """One variable, (..., station) with NaN gaps to (..., y, x), on the values' device."""
        return Plan(lat, lon, grid, self._kernel)

    def prepare(self, observations: Observations, backend: Backend, precision: str) -> Network:
        warn_of_unused_reports(observations, self.name)
        length = self._length(*busiest_stations(observations))
        mapper = replace(self, length=length)._mapper
        return UnivariateNetwork({"length": length}, mapper, backend, precision)

    def _length(self, lat: np.ndarray, lon: np.ndarray) -> float:
        if self.length is not None:
            return self.length
        return min(max(round(_LENGTH_PER_SPACING * mean_spacing(lat, lon), 1), 0.1), 20_000)

    def _mapper(self, observations: Observations, target: Target, errors: bool) -> Mapper:
        build = partial(self._kernel, departures=observations.departures)
        plan = Plan(observations.lat, observations.lon, target, build)
        return each_variable(plan, Wind(observations, target))

    def _kernel(
        self, lat: np.ndarray, lon: np.ndarray, target: Target, on: Array, departures: bool = False
    ) -> Kernel:
        length = self._length(lat, lon)
        first = _pass(length, BACKGROUND_WEIGHT if departures else 0.0)
        later = _pass(length * math.sqrt(self.gamma), BACKGROUND_WEIGHT if departures else _FADE)
        return Corrections([first] + [later] * (self.passes - 1), lat, lon, target, on)


def _pass(length: float, guess: float) -> Pass:
    scale = -((RADIUS_KM / length) ** 2)
    return Pass(lambda squared: namespace(squared).exp(squared * scale), REACH * length, guess)

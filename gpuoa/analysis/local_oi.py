"""Local optimal interpolation (Lin and Chou 1985): each point uses its nearest reports."""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal

import numpy as np

from gpuoa.analysis.joining import warn_of_unused_reports
from gpuoa.analysis.limits import check_choice, check_count, check_range
from gpuoa.analysis.local_oi_fitting import USUAL_LENGTH, USUAL_NOISE, Sample, fit
from gpuoa.analysis.local_oi_kernel import Guess, LocalKernel, Model
from gpuoa.analysis.method import Network
from gpuoa.analysis.observations import Observations
from gpuoa.analysis.planning import Kernel, Plan
from gpuoa.analysis.trend import Trend
from gpuoa.analysis.univariate import Fields, Mapper, UnivariateNetwork, Wind, together
from gpuoa.earth.grid import Target
from gpuoa_backends import Array, Backend, like

_FITTED_TOGETHER = {"z": ("z",), "t": ("t",), "td": ("td",), "wind": ("u", "v")}


@dataclass(frozen=True, kw_only=True)
class LocalOI:
    """Optimal interpolation of one variable at a time, from the nearest stations that reported.

    stations: how many each point uses.
    correlation: "matern", (1 + r/L) exp(−r/L), or "gaussian", exp(−r²/2L²).
    length: L in km. By default fitted to each variable; 800 in `plan`, which sees no data.
    noise: the reports' standard deviation of error over the background's. Fitted, or 0.1.
    normalise: divide the weights by their sum, so that a poor constant guess does no harm.
    guess: the background, unless one is given: each field's "trend" in latitude, its "mean",
        or "zero" for values that are departures already.
    """

    name: ClassVar[str] = "local-oi"

    stations: int = 8
    correlation: Literal["matern", "gaussian"] = "matern"
    length: float | None = None
    noise: float | None = None
    normalise: bool = False
    guess: Literal["trend", "mean", "zero"] = "trend"

    def __post_init__(self) -> None:
        check_count("stations", self.stations, 1, 64)
        check_choice("correlation", self.correlation, ("matern", "gaussian"))
        check_choice("guess", self.guess, ("trend", "mean", "zero"))
        if self.length is not None:
            check_range("length", self.length, 1, 5000, "km")
        if self.noise is not None:
            check_range("noise", self.noise, 0.001, 100)

    @classmethod
    def lin_chou(cls) -> "LocalOI":
        """Eight stations and the correlation 0.95 exp(−1.86 r²), with r in 1,000 km."""
        length, noise = 1000 / math.sqrt(2 * 1.86), math.sqrt(0.05 / 0.95)
        return cls(correlation="gaussian", length=length, noise=noise)

    def plan(self, lat: Array, lon: Array, grid: Target) -> Plan:
        """One variable, (..., station) with NaN gaps to (..., y, x), on the values' device."""

        def build(lat: np.ndarray, lon: np.ndarray, target: Target, on: Array) -> Kernel:
            model, guess = self._usual_model(), self._guess(lat)
            return LocalKernel(lat, lon, target, on, model=model, slots=self.stations, guess=guess)

        return Plan(lat, lon, grid, build)

    def prepare(self, observations: Observations, backend: Backend, precision: str) -> Network:
        warn_of_unused_reports(observations, self.name)
        lat = observations.lat
        if not lat.size and observations.reports is not None:
            lat = observations.reports.lat[np.isfinite(observations.reports.lat)]
        guess = None if observations.departures or not lat.size else self._guess(lat)
        models: dict[str, Model] = {}
        errors: dict[str, np.ndarray] = {}
        settings = {}
        for group, names in _FITTED_TOGETHER.items():
            sample = Sample(observations, names, self.stations, guess)
            free = {"length": self.length is None, "noise": self.noise is None}
            model = fit(sample, self._usual_model(), **free)
            error = sample.background_errors(model)
            models |= dict.fromkeys(names, model)
            errors |= dict.fromkeys(names, error)
            settings[group] = {
                "length": model.length,
                "noise": model.noise,
                "background_error": [float(f"{one:.6g}") for one in error],
            }
        mapper = partial(_mapper, models, errors, self.stations, guess)
        report_errors = {name: error * models[name].noise for name, error in errors.items()}
        return UnivariateNetwork(settings, mapper, backend, precision, report_errors)

    def _usual_model(self) -> Model:
        length, noise = float(self.length or USUAL_LENGTH), float(self.noise or USUAL_NOISE)
        return Model(self.correlation, length, noise, self.normalise)

    def _guess(self, lat: np.ndarray) -> Guess | None:
        if self.guess == "zero":
            return None
        return Guess(Trend.over(lat), 1 if self.guess == "mean" else None)


def _mapper(
    models: dict[str, Model],
    background_errors: dict[str, np.ndarray],
    slots: int,
    guess: Guess | None,
    observations: Observations,
    target: Target,
    errors: bool,
) -> Mapper:
    build = partial(LocalKernel, slots=slots, guess=guess, errors=errors)
    lat, lon, parts = observations.lat, observations.lon, (2,) if errors else ()
    plans = {
        one: Plan(lat, lon, target, partial(build, model=one), parts) for one in models.values()
    }
    wind, places = Wind(observations, target), (slice(None),) * len(target.shape)

    def analyse(values: Fields) -> Fields:
        inputs = wind.with_vector(values)
        fields: Fields = {}
        for model, plan in plans.items():
            names = [name for name in inputs if models.get(name, models["u"]) == model]
            fields |= together(plan, {name: inputs[name] for name in names})
        if errors:
            both, fields = fields, {name: one[(..., 0, *places)] for name, one in fields.items()}
            for name in values:
                size = like(background_errors[name].reshape(-1, *[1] * len(places)), both[name])
                fields[f"{name}_error"] = both[name][(..., 1, *places)] * size
        return wind.blended(fields)

    return analyse

"""Local OI's length, noise and background error, from reports predicted by their neighbours."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np

from gpuoa.analysis.local_oi_kernel import Guess, Model
from gpuoa.analysis.local_oi_sets import Ranking
from gpuoa.analysis.observations import Observations
from gpuoa.earth.sphere import position

LENGTHS = (100, 140, 200, 280, 400, 560, 800, 1100, 1600, 2200, 3200)  # km
NOISES = (0.02, 0.03, 0.045, 0.07, 0.1, 0.15, 0.22, 0.33, 0.5, 0.7, 1.0)
USUAL_LENGTH, USUAL_NOISE = 800, 0.1  # where there is too little to fit

_USUAL_ERRORS = {"z": 100.0, "t": 5.0, "td": 8.0, "u": 12.0, "v": 12.0}
_REPORTS_PER_LEVEL = 600  # about so many are sampled, in whole fields
_FEWEST_FOR_ERROR, _FEWEST_FOR_SHAPE = 10, 30
_ONE_SIGMA = 0.6827


class Sample:
    """Reports of some variables, each with its nearest neighbours in the same field."""

    def __init__(
        self, observations: Observations, names: tuple[str, ...], slots: int, guess: Guess | None
    ) -> None:
        self.usual, self.levels = _USUAL_ERRORS[names[0]], observations.levels.size
        places = position(observations.lat, observations.lon)
        level, values, points = [np.zeros(0, int)], [np.zeros((0, slots + 1))], []
        for name, number in itertools.product(names, range(self.levels)):
            fields = _some_fields(observations.values[name][:, number], slots + 1)
            if guess and fields.size:
                fields = guess.remove(fields, observations.lat)[0]
            for field in fields:
                known = np.flatnonzero(np.isfinite(field))
                groups = known[_with_neighbours(places[known], slots)]
                level.append(np.full(known.size, number))
                values.append(field[groups])
                points.append(places[groups])
        self.level, self.values = np.concatenate(level), np.concatenate(values).T
        self.counts = np.bincount(self.level, minlength=self.levels)
        vectors = np.concatenate([np.zeros((0, slots + 1, 3)), *points]).transpose(1, 2, 0).copy()
        self.cosines = [(vectors[slot:] * vectors[slot]).sum(axis=1) for slot in range(slots + 1)]

    def misses(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Each report's absolute error, and the standard deviation that the model expects."""
        own, *among = (model.between(cosines) for cosines in self.cosines)
        weights, variance = model.weigh(model.factorise(among), own[1:])
        miss = self.values[0] - (weights * self.values[1:]).sum(axis=0)
        return np.abs(miss), np.sqrt(variance + model.noise**2)

    def cost(self, model: Model) -> float:
        """Minus the log likelihood for errors with Laplace's long tails, each level to scale."""
        miss, expected = self.misses(model)
        scale = np.bincount(self.level, miss / expected, self.levels) / np.maximum(self.counts, 1)
        return float(np.log(expected).sum() + self.counts @ np.log(scale + 1e-9))

    def background_errors(self, model: Model) -> np.ndarray:
        """(level,), such that 68 % of the errors are within one standard deviation."""
        miss, expected = self.misses(model)
        errors = np.full(self.levels, self.usual)
        for number in np.flatnonzero(self.counts >= _FEWEST_FOR_ERROR):
            errors[number] = np.quantile((miss / expected)[self.level == number], _ONE_SIGMA)
        return errors


def fit(sample: Sample, usual: Model, *, length: bool, noise: bool) -> Model:
    """Walk downhill from `usual` over the lengths and noises that are free."""
    if sample.level.size < _FEWEST_FOR_SHAPE:
        return usual
    cost, best = cache(sample.cost), usual
    while True:
        lengths = _beside(best.length, LENGTHS) if length else [best.length]
        noises = _beside(best.noise, NOISES) if noise else [best.noise]
        pairs = itertools.product(lengths, noises)
        rival = min((replace(best, length=one, noise=other) for one, other in pairs), key=cost)
        if not cost(rival) < cost(best) - 1e-6:
            return best
        best = rival


def _beside(value: float, ladder: tuple[float, ...]) -> list[float]:
    rung = ladder.index(value)
    return [float(one) for one in ladder[max(rung - 1, 0) : rung + 2]]


def _some_fields(fields: np.ndarray, fewest: int) -> np.ndarray:
    """Fields (time, station) spread over the record, from those with enough reports."""
    counts = np.isfinite(fields).sum(axis=1)
    times = np.flatnonzero(counts >= fewest)
    if not times.size:
        return fields[times]
    wanted = int(np.clip(_REPORTS_PER_LEVEL / counts[times].mean(), 1, min(times.size, 16)))
    reports = np.cumsum(counts[times])
    return fields[times[np.searchsorted(reports, (np.arange(wanted) + 0.5) / wanted * reports[-1])]]


def _with_neighbours(places: np.ndarray, slots: int) -> np.ndarray:
    """(station, 1 + slots): each station and then its nearest, also where two coincide."""
    nearest = Ranking(places).nearest(places, slots + 1)
    own = np.arange(len(places))[:, None]
    others = np.take_along_axis(nearest, np.argsort(nearest == own, axis=1, kind="stable"), axis=1)
    return np.hstack([own, others[:, :slots]])

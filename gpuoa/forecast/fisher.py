"""Fisher's linear discriminant between two groups, for values (case, predictor)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from gpuoa.errors import InputError

_SINGULAR = 1e-10


class Fisher(NamedTuple):
    weights: np.ndarray  # β = V⁻¹ d
    constant: float  # makes the mean score zero
    cut: float  # midway between the mean scores of the groups
    f: float
    p_value: float
    left_out: np.ndarray  # each case's verdict from the fit to all the others


def fisher(values: np.ndarray, event: np.ndarray, names: Sequence[str]) -> Fisher:
    """V is the covariance within the groups, pooled, and d the events' mean less the others'.

    F is Hotelling's T² (n − p − 1) / (p (n − 2)), on p and n − p − 1 degrees of freedom.
    """
    cases, predictors = values.shape
    events = int(event.sum())
    if min(events, cases - events) < 2 or cases < predictors + 2:
        raise InputError(
            f"too few cases for {predictors} predictor{'s' * (predictors > 1)}: there are {events} "
            f"with the event and {cases - events} without; the least is 2 of each and "
            f"{predictors + 2} in all"
        )
    means = np.stack([values[~event].mean(0), values[event].mean(0)])
    departures, d = values - means[event.astype(int)], means[1] - means[0]
    whitening = _whitening(departures, np.abs(values).max(0), names)
    weights = (cases - 2) * whitening @ (d @ whitening)
    constant = -values.mean(0) @ weights
    freedom = cases - predictors - 1
    f = events * (cases - events) / cases * (d @ weights) * freedom / (predictors * (cases - 2))
    return Fisher(
        weights,
        float(constant),
        float(means.mean(0) @ weights + constant),
        float(f),
        float(fdtrc(predictors, freedom, f)),
        _left_out(departures @ whitening, d @ whitening, event),
    )


def _whitening(departures: np.ndarray, size: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """The matrix that turns the scatter within the groups into the identity."""
    spread = np.linalg.norm(departures, axis=0)
    for place in np.flatnonzero(spread <= _SINGULAR * size).tolist():
        raise InputError(
            f"the discriminant is singular: {names[place]} does not vary within the groups; "
            "leave it out with --predictors"
        )
    scaled = departures / spread
    variances, axes = np.linalg.eigh(scaled.T @ scaled)
    if variances[0] < _SINGULAR:
        tied = ", ".join(np.array(names)[np.abs(axes[:, 0]) > 1e-4])
        raise InputError(
            f"the discriminant is singular: each of {tied} follows from the rest of them; "
            "leave one out with --predictors"
        )
    return axes / np.sqrt(variances) / spread[:, None]


def _left_out(departures: np.ndarray, d: np.ndarray, event: np.ndarray) -> np.ndarray:
    """Leave-one-out verdicts without refitting, where the scatter is the identity.

    Taking a case out moves its group's mean and takes a rank-one term from the scatter
    (the Sherman–Morrison formula). A direction in which only that case varies is dropped.
    """
    side = np.where(event, 1, -1)[:, None]
    size = np.where(event, event.sum(), (~event).sum())[:, None]
    shift = departures / (size - 1)
    apart, from_middle = d - side * shift, side * d / 2 + departures + shift / 2
    lost = departures * np.sqrt(size / (size - 1))
    kept = 1 - (lost * lost).sum(1)
    gain = np.where(kept > _SINGULAR, 1 / np.maximum(kept, _SINGULAR), -1)
    along = (apart * lost).sum(1) * (from_middle * lost).sum(1)
    return (apart * from_middle).sum(1) + gain * along > 0

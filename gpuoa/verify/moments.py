"""Field scores (Fang and Chen 1989), from moments that are taken case by case and then pooled."""

from typing import NamedTuple

import numpy as np

from gpuoa_backends import Array, namespace

PLANE = (-2, -1)


class Moments(NamedTuple):
    """Of a forecast f and the truth o where both exist. All but the first two are weighted means.

    The second moments are central, so heights lose no precision in float32.
    """

    count: Array
    weight: Array
    mean_truth: Array
    mean_error: Array
    absolute_error: Array
    truth_variance: Array
    error_variance: Array
    covariance: Array  # of the error f − o with o


def paired(forecast: Array, truth: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The forecast, the truth and the weights, each 0 wherever either field has a gap."""
    xp = namespace(forecast, truth)
    both, zero = xp.isfinite(forecast) & xp.isfinite(truth), xp.zeros_like(truth[..., :1, :1])
    forecast, truth, weights = (xp.where(both, one, zero) for one in (forecast, truth, weights))
    return forecast, truth, weights


def moments(forecast: Array, truth: Array, weights: Array) -> Moments:
    """The moments (...) of fields (..., y, x), with the weights (y, x)."""
    xp = namespace(forecast, truth)
    forecast, truth, weights = paired(forecast, truth, weights)
    total = xp.sum(weights, axis=PLANE)
    share = weights / xp.where(total > 0, total, xp.ones_like(total))[..., None, None]

    def mean(values: Array) -> Array:
        return xp.sum(values * share, axis=PLANE)

    error = forecast - truth
    mean_truth, mean_error = mean(truth), mean(error)
    o, e = truth - mean_truth[..., None, None], error - mean_error[..., None, None]
    count = xp.sum(xp.astype(weights > 0, xp.int32), axis=PLANE)
    absolute = mean(xp.abs(error))
    return Moments(
        count, total, mean_truth, mean_error, absolute, mean(o * o), mean(e * e), mean(e * o)
    )


def gradient_sums(forecast: Array, truth: Array, weights: Array, periodic: bool) -> Array:
    """The two sums of S1 (Teweles and Wobus 1954), (2, ...), over neighbouring grid points.

    S1 = 100 Σ|Δf − Δo| / Σ max(|Δf|, |Δo|).
    """
    xp = namespace(forecast, truth)
    sums = 0
    for axis in PLANE:
        (f, next_f), (o, next_o), (w, next_w) = (
            _neighbours(one, axis, periodic and axis == -1) for one in (forecast, truth, weights)
        )
        df, do, w = paired(next_f - f, next_o - o, xp.sqrt(w * next_w))
        terms = xp.abs(df - do), xp.maximum(xp.abs(df), xp.abs(do))
        sums = sums + xp.stack([xp.sum(term * w, axis=PLANE) for term in terms])
    return sums


def _neighbours(field: Array, axis: int, closed: bool) -> tuple[Array, Array]:
    if closed:
        return field, namespace(field).roll(field, -1, axis=axis)
    return (
        (field[..., :-1], field[..., 1:]) if axis == -1 else (field[..., :-1, :], field[..., 1:, :])
    )


def pooled(cases: Moments) -> Moments:
    """Host moments (case, ...) as those of all the cases together."""
    total = cases.weight.sum(axis=0)
    share = cases.weight / np.where(total > 0, total, 1)

    def mean(values: np.ndarray) -> np.ndarray:
        return (values * share).sum(axis=0)

    mean_truth, mean_error = mean(cases.mean_truth), mean(cases.mean_error)
    o, e = cases.mean_truth - mean_truth, cases.mean_error - mean_error
    return Moments(
        cases.count.sum(axis=0),
        total,
        mean_truth,
        mean_error,
        mean(cases.absolute_error),
        mean(cases.truth_variance + o * o),
        mean(cases.error_variance + e * e),
        mean(cases.covariance + e * o),
    )


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """A quotient that is NaN where it has no meaning."""
    return above / np.where(below > 0, below, np.nan)


def errors(found: Moments) -> dict[str, np.ndarray]:
    """Mean, mean absolute and RMS error, and the error's standard deviation."""
    scores = {
        "mean_error": found.mean_error,
        "mae": found.absolute_error,
        "rmse": np.sqrt(found.error_variance + found.mean_error**2),
        "sd": np.sqrt(found.error_variance),
    }
    return {name: np.where(found.count > 0, score, np.nan) for name, score in scores.items()}


def correlation(found: Moments) -> np.ndarray:
    """Pearson's r between the forecast and the truth; NaN if either is constant."""
    truth = found.truth_variance
    forecast = truth + 2 * found.covariance + found.error_variance
    varies = np.minimum(forecast, truth) > 1e-12 * (truth + 1e-6 * found.mean_truth**2)
    return ratio(truth + found.covariance, np.sqrt(np.where(varies, forecast * truth, 0)))


def skill(departures: Moments) -> np.ndarray:
    """1 − MSE / MSE of a reference, from the moments of both fields' departures from it."""
    missed = departures.error_variance + departures.mean_error**2
    return 1 - ratio(missed, departures.truth_variance + departures.mean_truth**2)

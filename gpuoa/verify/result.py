"""What a verification found, and how it prints."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from gpuoa.lows.comparison import Comparison

_HEADINGS = {
    "mean_error": "mean",
    "correlation": "r",
    "tendency_correlation": "r change",
    "anomaly_correlation": "r anomaly",
    "persistence_skill": "skill pers.",
    "climatology_skill": "skill clim.",
    "false_alarms": "false",
    "correct_negatives": "neither",
    "percent_correct": "% correct",
    "false_alarm_ratio": "FAR",
}
_UNPRINTED = ("equitable_threat", "miss_rate", "post_agreement")


@dataclass(frozen=True)
class Verification:
    """Tables of scores with a row for the forecast and one for persistence.

    `scores` pools all times, `by_time` does not, and `events` is there if thresholds were given.
    `errors` holds, under names such as `z500`, the errors of one level of each variable by place,
    time and scale. `lows` pairs the real lows with the forecast's, which are its reference.
    """

    summary: str
    scores: pd.DataFrame
    by_time: pd.DataFrame
    events: pd.DataFrame | None
    errors: dict[str, xr.Dataset]
    lows: Comparison | None

    def __str__(self) -> str:
        parts = [self.summary, _text(self.scores)]
        if self.events is not None:
            parts += ["Events: a value at or above the threshold", _text(self.events)]
        if self.lows is not None:
            heading = "Lows: the real ones, with the forecast's as the reference"
            parts += [f"{heading}\n{self.lows}", _text(self.lows.bearings(8))]
        return "\n\n".join(parts)


def _text(table: pd.DataFrame) -> str:
    shown = table.drop(columns=list(_UNPRINTED), errors="ignore").dropna(axis=1, how="all")
    return shown.rename(columns=_HEADINGS).to_string(index=False, na_rep="-", float_format=_number)


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"

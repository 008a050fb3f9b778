"""Turning finished tracks of measured centres into the rows that users get."""

import numpy as np
import pandas as pd

from gpuoa.lows.tables import COLUMNS, MEASURES

COLD = 0.5  # K; a smaller anomaly of either sign is a weak core
WESTERLIES = 35.0  # degrees; every low that forms poleward of here is a Palmén low
TROPICS = 20.0  # degrees; every low that forms equatorward of here is a Palmer low
WESTERLY = 1.0  # m/s of westerly flow that a Palmén low needs for each degree short of WESTERLIES
RAIN = 0.5  # mm
ASCENT = 0.02  # Pa/s
HUMID, DRY = 70.0, 40.0  # %


def labelled(centres: pd.DataFrame, level: float) -> pd.DataFrame:
    """The table of tracks, from whole tracks in order, with the columns that `Detector` gives."""

    def column(name: str) -> np.ndarray:
        return centres[name].to_numpy() if name in centres else np.full(len(centres), np.nan)

    _, firsts, lengths = np.unique(centres["number"], return_index=True, return_counts=True)
    core = column("core").round(MEASURES["core_anomaly"])
    measures = {name: column(name) for name in MEASURES} | {
        "core_anomaly": core,
        "wind_error": np.hypot(column("u_error"), column("v_error")),
    }
    names = track_names(column("time")[firsts], column("rank")[firsts])
    table = {name: values.round(MEASURES[name]) for name, values in measures.items()} | {
        "track": np.repeat(names, lengths),
        "level": np.full(len(centres), float(level)),
        "core": np.select(
            [core <= -COLD, core >= COLD, np.isfinite(core)], ["cold", "warm", "weak"], "unknown"
        ),
        "type": np.repeat(origin(column("lat")[firsts], column("westerly")[firsts]), lengths),
        "moisture": moisture(column("convective_rain"), column("omega"), column("rh")),
    }
    rows = pd.DataFrame({name: table[name] if name in table else column(name) for name in COLUMNS})
    return rows.astype(dict.fromkeys(("track", "core", "closed", "type", "moisture"), str))


def track_names(genesis: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """As `20220101T00-07`: the time of genesis, and the centre's place among that time's."""
    stamps = [
        stamp.replace("-", "").removesuffix(":00").replace(":", "")
        for stamp in np.datetime_as_string(genesis, "m").tolist()
    ]
    return np.array([f"{s}-{n + 1:02d}" for s, n in zip(stamps, rank.tolist(), strict=True)], str)


def origin(lat: np.ndarray, westerly: np.ndarray) -> np.ndarray:
    """`palmen` for a low that forms in the westerlies, else `palmer`: the tropical upper trough."""
    short = WESTERLIES - np.abs(lat)
    cut_off = (np.abs(lat) >= TROPICS) & (westerly >= WESTERLY * short)
    return np.where(cut_off | (short <= 0), "palmen", "palmer")


def moisture(rain: np.ndarray, omega: np.ndarray, rh: np.ndarray) -> np.ndarray:
    """`wet`, `dry` or `unknown` from what is known at the centre; the first rule to fit decides."""
    rules = [rain >= RAIN, omega <= -ASCENT, omega >= ASCENT, rain < RAIN, rh >= HUMID, rh <= DRY]
    return np.select(rules, ["wet", "wet", "dry", "dry", "wet", "dry"], "unknown")

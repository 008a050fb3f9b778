"""What every reader yields: reports as they came, before they are put on times and levels."""

from dataclasses import dataclass

import numpy as np

KINDS = ("land", "ship", "aircraft", "satellite")


@dataclass
class Profiles:
    """A batch of reports with any number of rows each. NaN is missing.

    Rows may come in any order. A row with a height but no pressure (PILOT) is allowed.
    """

    # One entry per report.
    station: np.ndarray  # id as text; "" where the format has none
    time: np.ndarray  # datetime64[s], UTC: the nominal time if given, else the launch
    lat: np.ndarray
    lon: np.ndarray
    elevation: np.ndarray  # m
    kind: np.ndarray  # index into KINDS
    revision: np.ndarray  # 0 for an original, higher for each later correction
    # One entry per row.
    report: np.ndarray  # index of the report that the row belongs to
    pressure: np.ndarray  # hPa
    z: np.ndarray  # m
    t: np.ndarray  # K
    td: np.ndarray  # K
    u: np.ndarray  # m/s
    v: np.ndarray  # m/s

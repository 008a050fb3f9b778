"""What the checks did to a value."""

from enum import IntEnum
from typing import Any

import numpy as np


class Flag(IntEnum):
    """The last check that acted on a value. The numbers are stored in files: never change one."""

    UNCHANGED = 0
    FILLED = 1
    RANGE = 2
    GROUND = 3
    DUPLICATE = 4
    ICING = 5
    HYDROSTATIC = 6
    STABILITY = 7
    DEW_POINT = 8
    SHEAR = 9
    BACKGROUND = 10
    NEIGHBOURS = 11
    ANALYSIS = 12
    BIAS = 13
    POSITION = 14
    EXCLUDED = 15
    THINNED = 16
    MERGED = 17


NAMES = np.array([flag.name.lower() for flag in Flag])
REDUNDANT = (Flag.THINNED, Flag.MERGED)  # good values that the analysis does not need


def flag_attributes(long_name: str) -> dict[str, Any]:
    """CF attributes of the flag variable of a quantity."""
    return {
        "long_name": f"check that acted on the {long_name}",
        "standard_name": "status_flag",
        "flag_values": np.array(list(Flag), np.int8),
        "flag_meanings": " ".join(NAMES),
    }

"""Lists of stations to leave out or to keep."""

import re
from pathlib import Path

from gpuoa.files import PathLike
from gpuoa.tables.text import decode, decodings


def read_station_list(path: PathLike) -> list[str]:
    content = Path(path).read_bytes()
    return re.split(r"[\s,;]+", decode(content, decodings(content)[0]).strip())

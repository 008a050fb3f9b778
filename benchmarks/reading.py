"""Reading IGRA text.

The file is one simulated station, twice a day, with 100 pressure levels and 40 winds by height in
each sounding, about as many lines as a modern one has. `gpuoa.read` is timed from the file to the
finished dataset, so the time includes putting the soundings on standard levels. Siphon parses the
smaller files from memory, as uncompressed zips, into its two DataFrames; nothing is downloaded.
Peak memory is that of a fresh process, imports included. Times are the best of three, but of one
for siphon.
"""

import io
import tempfile
import zipfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import gpuoa
from benchmarks.measure import Row, peak_bytes, seconds
from gpuoa.simulate.igra import igra_text
from gpuoa.simulate.network import sample_soundings
from gpuoa.variables import STANDARD_LEVELS

MEGABYTES = (3, 30, 300)


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory(prefix="gpuoa") as folder:
        soundings = _distinct_soundings()
        paths = [_write(Path(folder, f"{size}.txt"), soundings, size) for size in MEGABYTES]
        small, middle, large = (
            seconds(lambda path=path: gpuoa.read(path), repeats=3) for path in paths
        )
        peers = [_siphon_seconds(path.read_bytes()) for path in paths[:2]]
        detail = f"siphon: {MEGABYTES[1] / peers[1]:.2g} MB/s"
        yield Row("IGRA text against siphon, 30 MB", peers[1] / middle, "times", 20, detail=detail)
        detail = "making the labelled dataset is half of our time"
        yield Row("IGRA text against siphon, 3 MB", peers[0] / small, "times", detail=detail)
        yield Row("IGRA text, 300 MB", MEGABYTES[-1] / large, "MB/s", at_least=100)
        yield Row("IGRA time, 300 MB over 30 MB", large / middle, "times", at_most=12)
        yield Row("IGRA memory, 300 MB", peak_bytes(_read, paths[-1]) / 1e6, "MB", at_most=500)


def _read(path: Path) -> None:
    gpuoa.read(path)


def _distinct_soundings() -> list[bytes]:
    """A month of them, each without the `#` that starts it."""
    times = np.arange("2000-01-01", "2000-02-01", 12, dtype="datetime64[h]")
    levels = np.union1d(STANDARD_LEVELS, np.geomspace(11, 990, 84).round(2))
    text = igra_text(sample_soundings([45], [10], times, levels, gaps=0.05), 0)
    soundings = []
    for sounding in text.split(b"#")[1:]:
        header, *lines = sounding.splitlines(keepends=True)
        lines += [
            b"30 -9999  -9999 " + line[16:21] + b" -9999 -9999 -9999 " + line[40:]
            for line in lines[:80:2]
        ]
        soundings.append(b"".join([header[:31], b"%4d" % len(lines), header[35:], *lines]))
    return soundings


def _write(path: Path, soundings: list[bytes], megabytes: int) -> Path:
    """The soundings over and over, under new dates."""
    count = round(megabytes * 1e6 / np.mean([len(one) + 1 for one in soundings]))
    with path.open("wb") as file:
        for number, time in enumerate(
            (np.datetime64("1960", "h") + 12 * np.arange(count)).tolist()
        ):
            one = soundings[number % len(soundings)]
            file.write(b"#" + one[:12] + f"{time:%Y %m %d %H}".encode() + one[25:])
    return path


def _siphon_seconds(text: bytes) -> float:
    from siphon.simplewebservice.igra2 import IGRAUpperAir

    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("data.txt", text)

    class FromMemory(IGRAUpperAir):
        def get_path(self, path: str, query: object = None) -> SimpleNamespace:
            return SimpleNamespace(content=buffer.getvalue())

    return seconds(lambda: FromMemory.request_data([datetime.min, datetime.max], "station"))

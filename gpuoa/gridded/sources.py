"""From what the user names (files, folders, patterns, archives) to grid files and their kinds."""

import atexit
import bz2
import glob
import gzip
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from gpuoa.errors import InputError, warn
from gpuoa.files import PathLike

_HEAD_BYTES = 1024  # a bulletin heading may come before `GRIB`
_SIGNATURES = {
    b"CDF": "classic",
    b"\x89HDF": "hdf",
    b"PK\x03\x04": "zip",
    b"\x1f\x8b": "gzip",
    b"BZh": "bzip2",
}


@dataclass(frozen=True, order=True)
class GridFile:
    """`kind` is `classic` or `hdf` (both netCDF), `zarr` or `grib`; `label` is for messages."""

    path: Path
    kind: str
    label: str


def grid_files(inputs: Iterable[PathLike]) -> list[GridFile]:
    """Each file once, in an order that does not depend on the order given."""
    paths = {path.resolve(): path for given in inputs for path in _matches(given)}
    if not paths:
        raise InputError("no grid file was given")
    found: dict[Path, GridFile] = {}
    for _, path in sorted(paths.items()):
        files = list(_within(path, str(path)))
        if not files:
            empty = path.is_file() and not path.stat().st_size
            cause = "is empty" if empty else "holds no netCDF, Zarr or GRIB grid"
            raise InputError(f"{path} {cause}")
        found |= {file.path: file for file in files}
    return list(found.values())


def _matches(given: PathLike) -> list[Path]:
    path = Path(given).expanduser()
    found = [path] if path.exists() else [Path(name) for name in glob.glob(str(path))]
    if not found:
        raise InputError(f"{given}: no such file")
    return [one for one in found if one.suffix != ".idx"]  # NCEP's and cfgrib's indexes


def _within(path: Path, label: str) -> Iterator[GridFile]:
    kind = _kind(path)
    if kind == "folder":
        for child in sorted(path.iterdir()):
            if not child.name.startswith((".", "__MACOSX")) and child.suffix != ".idx":
                files = list(_within(child, f"{label}/{child.name}"))
                if not files:
                    warn(f"{label}/{child.name} holds no grid and is left out")
                yield from files
    elif kind in ("zip", "gzip", "bzip2"):
        yield from _within(_unpacked(path, kind, label), label)
    elif kind:
        yield GridFile(path.resolve(), kind, label)


def _kind(path: Path) -> str | None:
    if path.is_dir():
        return "zarr" if (path / ".zgroup").exists() or (path / "zarr.json").exists() else "folder"
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    grib = head.find(b"GRIB")
    is_grib = grib >= 0 and head[grib + 7 : grib + 8] in (b"\x01", b"\x02")
    kinds = (kind for start, kind in _SIGNATURES.items() if head.startswith(start))
    return next(kinds, "grib" if is_grib else None)


def _unpacked(path: Path, kind: str, label: str) -> Path:
    """A copy in a temporary folder that lasts as long as the process, since reading is lazy."""
    folder = Path(tempfile.mkdtemp(prefix="gpuoa-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    try:
        if kind == "zip":
            with zipfile.ZipFile(path) as archive:
                archive.extractall(folder)
            return folder
        packed = gzip.open(path) if kind == "gzip" else bz2.open(path)  # noqa: SIM115
        with packed, (folder / path.stem).open("wb") as plain:
            shutil.copyfileobj(packed, plain)
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot unpack {label}: {error}") from error
    return folder / path.stem

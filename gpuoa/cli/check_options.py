"""The options of the checks, which `check` and `analyze` share."""

from pathlib import Path
from typing import Annotated

import typer

from gpuoa.errors import InputError, warn

_LIST = "ID,...|FILE"
Exclude = Annotated[
    list[str] | None, typer.Option("--exclude", metavar=_LIST, help="Stations to leave out.")
]
Keep = Annotated[
    list[str] | None,
    typer.Option("--keep", metavar=_LIST, help="Stations whose values the checks never change."),
]
Thin = Annotated[
    bool, typer.Option("--thin", help="Thin and merge stations within 190 km that agree.")
]


def station_list(given: list[str] | None) -> list[str]:
    """Station names from options, each a list with commas or a file with a name on each line."""
    names = []
    for text in given or ():
        if _is_file(text):
            from gpuoa.qc.lists import read_names

            if not (found := read_names(text)):
                warn(f"{text}: the list names no station")
            names += found
        elif Path(text).suffix.lower() in (".txt", ".csv"):
            raise InputError(f"{text}: there is no such list of stations")
        else:
            names += [name.strip() for name in text.split(",") if name.strip()]
    return names


def list_files(options: list[list[str] | None]) -> list[Path]:
    """The files among the values of these options."""
    return [Path(text) for given in options for text in given or () if _is_file(text)]


def _is_file(text: str) -> bool:
    return len(text) < 255 and Path(text).is_file()

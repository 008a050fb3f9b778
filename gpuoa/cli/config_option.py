"""The `--config` option, whose file gives the defaults of a command's other options."""

from pathlib import Path
from typing import Annotated

import typer


def _use_as_defaults(context: typer.Context, path: Path | None) -> Path | None:
    if path is not None:
        from gpuoa.run.config import read_config

        context.default_map = read_config(Path(path)).flags
    return path


ConfigFile = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE.toml",
        callback=_use_as_defaults,
        is_eager=True,
        help="Flags and method settings; the command line wins.",
    ),
]

"""`gpuoa climatology`."""

from pathlib import Path
from typing import Annotated

import typer

from gpuoa.cli.reading_options import Dates

Tracks = Annotated[
    Path, typer.Argument(metavar="TRACKS.csv", help="A table with track, time, lat and lon.")
]
Folder = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="A folder for the results.")
]


def command(
    tracks: Tracks,
    output: Folder,
    paper: Annotated[
        bool, typer.Option("--paper", help="Set the figures of Chen et al. (1989) beside yours.")
    ] = False,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The report's title.")] = None,
    dates: Dates = None,
) -> None:
    """Count lows: tables, maps and an HTML report."""
    from gpuoa.lows.climatology import Climatology
    from gpuoa.lows.paper import PAPER, SCOPE, headline
    from gpuoa.lows.tables import read_tracks
    from gpuoa.plot.low_report import PAGE, write_climatology

    climatology = Climatology(read_tracks(tracks, dates=dates))
    title = title or f"Cold-core lows in {tracks.name}"
    names = write_climatology(climatology, output, title=title, paper=paper, inputs=[tracks])
    print(climatology.extent)
    figures = headline(climatology.lows, paper=paper)
    print(figures.set_index("Figure").rename_axis(None).to_string())
    if paper:
        print(f"{PAPER}: {SCOPE}.")
    print(f"Wrote {output / PAGE}, and {len(names) - 1} tables and pictures beside it")

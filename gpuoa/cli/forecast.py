"""`gpuoa forecast`."""

from typing import Annotated

import typer

from gpuoa.cli import options, records
from gpuoa.cli.progress import progress_bar


def command(
    grids: options.Grids,
    output: options.Output,
    method: Annotated[
        str, typer.Option(metavar="barotropic|fjortoft", help="The vorticity equation, or Keng's.")
    ] = "barotropic",
    hours: Annotated[float, typer.Option(metavar="H", help="How far ahead.")] = 24,
    levels: options.Levels = "500",
    region: options.Region = None,
    start: options.Start = None,
    end: options.End = None,
    member: options.Member = None,
    backend: options.BackendName = "auto",
) -> None:
    """Forecast the 500 hPa height from each time of the grids.

    The result is stamped with its valid times, ready for `gpuoa verify` and `--background`.
    The whole grid is forecast, and --region chooses the part that is written.
    """
    from gpuoa.forecast.heights import forecast_heights

    records.check_record(output, grids)
    fields = records.open_record(grids, None, start, end, member)
    device = options.choose_backend(backend)
    with progress_bar("Forecasting", "times") as progress:
        result = forecast_heights(
            fields,
            method=method,
            hours=hours,
            levels=options.parse_levels(levels) or (),
            region=options.parse_region(region),
            output=output,
            backend=device,
            progress=progress,
        )
    records.tell_written(result, output)

"""`gpuoa selftest`."""

from typing import Annotated

import typer

from gpuoa.cli import options


def command(
    backend: options.BackendName = "auto",
    times: Annotated[
        int, typer.Option(min=4, max=700, help="Simulated times; more give a GPU more to do.")
    ] = 16,
) -> None:
    """Check every kernel on this device against NumPy."""
    from gpuoa.selftest import trials

    device, failed = options.choose_backend(backend), []
    if device.name == "numpy":
        print("No GPU is tested: this shows only that NumPy repeats itself, also in float32.")
    print(f"{'kernel':34}{'difference':>11}{device.name + ' s':>9}{'reference s':>13}")
    for trial in trials(device, times):
        figures = f"{trial.difference:11.0e}{trial.seconds:9.2f}{trial.numpy_seconds:13.2f}"
        print(f"{trial.name:34}{figures}  {'ok' if trial.passed else 'FAILED'}", flush=True)
        failed += [trial.name] * (not trial.passed)
    print("The reference is NumPy in float64; a difference is a share of the variable's range.")
    if failed:
        print(f"Failed: {'; '.join(failed)}")
        raise SystemExit(1)

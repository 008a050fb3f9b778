from dataclasses import dataclass
from pathlib import Path

import pytest

from gpuoa.cli import main
from gpuoa_backends import BackendError, backend_of, select

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real soundings and grids, which is not part of the repository."""
    if not DATA.is_dir():
        pytest.skip(f"no real data at {DATA}")
    return DATA


@pytest.fixture(params=["numpy", "strict", "torch", "cupy"])
def backend(request):
    """Each array library in turn; array-api-strict on a device that the host cannot read."""
    if request.param == "strict":
        strict = pytest.importorskip("array_api_strict")
        return backend_of(strict.zeros(1, device=strict.Device("device1")))
    if request.param == "torch":
        return backend_of(pytest.importorskip("torch").zeros(1))
    try:
        return select(request.param)
    except BackendError as error:
        pytest.skip(str(error))


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run `gpuoa ARGUMENTS...` in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def small_pictures(monkeypatch):
    """Draw coarsely, which is much quicker."""
    monkeypatch.setattr("gpuoa.plot.figures.DOTS_PER_INCH", 30)
    monkeypatch.setattr("gpuoa.plot.basemap._LAND_PIXELS", 140)

import numpy as np
import xarray as xr

from gpuoa import BoxOI
from gpuoa.analysis.observations import Observations
from gpuoa.qc import batches, persistent
from gpuoa.qc.checking import check_period
from gpuoa.qc.column import Column
from gpuoa.qc.judging import judge
from gpuoa.qc.ledger import Ledger, compared
from gpuoa.qc.vertical import Vertical
from gpuoa.simulate.errors import plant_errors
from gpuoa_backends import select, to_host
from tests.counting import count, strict_backend
from tests.qc.soundings import LEVELS, acted, network, with_reports


def eventful():
    soundings = plant_errors(network(stations=10, levels=LEVELS[2:7], gaps=0.03), 0.2)[0]
    winds = {"u": [20, 21, 22, 21, -30], "v": 0}
    return with_reports(soundings, kind="aircraft", lat=np.full(5, 39), lon=112, level=310, **winds)


def test_every_array_library_gives_the_same_flags_and_values(backend):
    soundings = eventful()
    expected = check_period(soundings, thin=True, backend="numpy")
    assert len(set(acted(expected).values())) >= 3
    xr.testing.assert_allclose(
        check_period(soundings, thin=True, backend=backend), expected, atol=1e-3
    )


def test_an_analysis_in_float32_lends_inverses_that_give_the_same_flags():
    soundings = eventful()
    single = BoxOI().prepare(Observations.of(soundings), select("numpy"), "float32")
    assert acted(check_period(soundings, single)) == acted(check_period(soundings))


def test_a_bias_is_found_on_every_array_library(backend):
    random = np.random.default_rng(0)
    heard = np.stack([random.normal(0, 10, (1, 60, 4, 3)), np.ones((1, 60, 4, 3))], axis=2)
    values = heard[:, :, 0] + random.normal(size=(1, 60, 4, 3)) + [[5], [0], [0], [0]]
    arguments = map(backend.asarray, (values, heard, [0.01], np.ones(3, bool)))
    strength, misplaced, bias = map(to_host, persistent.explain(*arguments))
    assert strength > 20 and not misplaced
    np.testing.assert_allclose(bias[0, 0], 5, atol=0.5)


def test_calls_waits_and_transfers_do_not_grow_with_the_soundings(monkeypatch):
    monkeypatch.setattr(batches, "_CACHE_VALUES", batches._DEVICE_VALUES)
    backend, truth = strict_backend(), network(times=1, gaps=0.02)
    spoiled = plant_errors(truth, 0.3)[0]

    def work(copies):
        true, values = (
            {name: np.tile(one[name].values[0], (copies, 1)) for name in truth}
            for one in (truth, spoiled)
        )
        heard = np.stack([compared(true), 0 * compared(true) + [[15], [1.5], [4], [4]]], axis=1)
        ledger = Ledger.open(LEVELS, values, np.zeros(len(heard), bool))
        vertical = Vertical(ledger, np.zeros(len(heard)), backend)
        vertical.begin()
        judge(
            ledger, Column.on(LEVELS, backend), backend, heard, np.zeros(heard[:, 0].shape, np.int8)
        )
        vertical.finish()

    work(1)
    assert count(lambda: work(8)) == count(lambda: work(1))

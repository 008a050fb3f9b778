import numpy as np

from gpuoa_backends import like, to_host
from tests.counting import Counts, count, strict_backend


def test_calls_waits_and_transfers_are_told_apart():
    on = strict_backend()
    x = on.asarray(np.arange(4.0))
    assert count(lambda: on.xp.sum(x * x) + x.shape[0]) == Counts(calls=3)
    assert count(lambda: like(np.ones(3), x)) == Counts(calls=1, transfers=1)
    assert count(lambda: on.xp.linalg.outer(x, x)) == Counts(calls=1)
    for wait in (lambda: float(x[0]), lambda: x[x == 1], lambda: to_host(x)):
        assert count(wait).waits == 1

"""Timing, peak memory, and the row that every benchmark yields."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gpuoa_backends import select

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"  # real files, where present


@dataclass(frozen=True)
class Row:
    """One measured figure, and the bound it should meet if it has one."""

    what: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""


def seconds(work: Callable[[], object], *, repeats: int = 1) -> float:
    """The shortest wall time of some runs, the device's queued work included."""
    backend, best = select(), float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        backend.synchronize()
        best = min(best, time.perf_counter() - start)
    return best


def peak_bytes(work: Callable[..., object], *arguments: Any) -> int:
    """Peak resident memory of a fresh process that runs a module-level function."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run_for_peak, work, *arguments).result()


def _run_for_peak(work: Callable[..., object], *arguments: Any) -> int:
    work(*arguments)
    if sys.platform == "linux":  # ru_maxrss would inherit the parent's peak
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) * 1024 for line in status if "VmHWM" in line)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


@cache
def matmul_rate(precision: str = "float64") -> float:
    """Floating-point operations a second in a large matrix product: the limit for any kernel."""
    size = 2500
    square = select().asarray(np.random.default_rng(0).normal(size=(size, size)), precision)
    return 2 * size**3 / seconds(lambda: square @ square, repeats=3)

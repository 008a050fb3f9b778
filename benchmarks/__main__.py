"""`python -m benchmarks [NAME...]`: run the benchmarks, each in a fresh process, as one table."""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks.table import HEADER, print_rows

NAMES = (
    "machine", "box_oi", "methods", "accuracy", "checks", "reading", "lows", "lows_skill",
    "forecasts", "archive",
)  # fmt: skip


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"no benchmark is called {', '.join(unknown)}: choose from {', '.join(NAMES)}")
    # For gpuoa and its peers alike. A virtual machine that hands free huge pages back to its host
    # makes the first touch of every large array cost more than the work on it.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    print(HEADER, flush=True)
    for name in names or NAMES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(print_rows, name).result()


if __name__ == "__main__":
    main(sys.argv[1:])

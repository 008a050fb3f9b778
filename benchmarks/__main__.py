"""`python -m benchmarks [NAME...]`: run the benchmarks, each in a fresh process, as one table."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module

from benchmarks.measure import Row

NAMES = (
    "machine", "box_oi", "methods", "accuracy", "checks", "reading", "lows", "lows_skill",
    "forecasts", "archive",
)  # fmt: skip


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"no benchmark is called {', '.join(unknown)}: choose from {', '.join(NAMES)}")
    print("| Benchmark | What | Measured | Target | Detail |\n|---|---|---|---|---|", flush=True)
    for name in names or NAMES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(_print_rows, name).result()


def _print_rows(name: str) -> None:
    for row in import_module(f"benchmarks.{name}").run():
        value = f"{row.value:,.0f}" if abs(row.value) >= 100 else f"{row.value:.3g}"
        cells = (name, row.what, f"{value} {row.unit}".strip(), _target(row), row.detail)
        print("|", " | ".join(cells), "|", flush=True)


def _target(row: Row) -> str:
    bounds = [(sign, bound) for sign, bound in (("≥", row.at_least), ("≤", row.at_most)) if bound]
    words = [f"{sign} {bound:,g}" for sign, bound in bounds]
    met = (row.at_least or -float("inf")) <= row.value <= (row.at_most or float("inf"))
    return ", ".join(words + ["**missed**"] * (not met))


if __name__ == "__main__":
    main(sys.argv[1:])

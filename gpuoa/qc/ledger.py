"""The host's record of what was reported, what is used, and which check acted."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from gpuoa.qc.flags import Flag

WIND = ("u", "v")
COMPARED = ("z", "t", "u", "v")  # between places; humidity varies too much for that


@dataclass(frozen=True)
class Ledger:
    """Every array is (sounding, level), but `kept`: the soundings that no check may change."""

    levels: np.ndarray
    reported: dict[str, np.ndarray]
    used: dict[str, np.ndarray]
    flags: dict[str, np.ndarray]
    kept: np.ndarray

    @classmethod
    def open(
        cls, levels: np.ndarray, reported: Mapping[str, np.ndarray], kept: np.ndarray
    ) -> "Ledger":
        """A ledger in which nothing is changed yet."""
        used = {name: values.copy() for name, values in reported.items()}
        flags = {name: np.zeros(values.shape, np.int8) for name, values in reported.items()}
        return cls(levels, dict(reported), used, flags, kept)

    def take(self, rows: np.ndarray) -> "Ledger":
        """A copy of some soundings, to work on and `put` back."""
        reported, used, flags = (
            {name: values[rows] for name, values in part.items()}
            for part in (self.reported, self.used, self.flags)
        )
        return Ledger(self.levels, reported, used, flags, self.kept[rows])

    def copy(self) -> "Ledger":
        return self.take(np.arange(self.kept.size))

    def put(self, rows: np.ndarray, part: "Ledger") -> None:
        for name in self.used:
            self.used[name][rows] = part.used[name]
            self.flags[name][rows] = part.flags[name]

    def reject(self, names: Iterable[str], where: np.ndarray, flag: Flag) -> None:
        """Stop using values; `where` is (sounding, level) or (sounding, 1)."""
        rows = np.flatnonzero(where.any(axis=1) & ~self.kept) if where.any() else None
        for name in names if rows is not None else ():
            values = self.used[name][rows]
            chosen = where[rows] & ~np.isnan(values)
            self.used[name][rows] = np.where(chosen, np.nan, values)
            self.flags[name][rows] = np.where(chosen, flag, self.flags[name][rows])

    def reject_compared(self, where: np.ndarray, flag: Flag) -> None:
        """`where` is (sounding, variable, level) for z, t, u and v. A dew point goes with its t."""
        for names in (("z",), ("t", "td"), WIND):
            self.reject(names, where[:, COMPARED.index(names[0])], flag)

    def mend(self, name: str, values: np.ndarray, flag: Flag | None = None) -> None:
        """Use these values where they are not NaN. With no `flag`, the present one stays."""
        chosen = ~np.isnan(values) & (values != self.used[name]) & ~self.kept[:, None]
        np.copyto(self.used[name], values, where=chosen)
        if flag is not None:
            self.flags[name][chosen] = flag

    def differs(self, other: "Ledger") -> np.ndarray:
        """Which soundings use other values than they do in the other ledger."""
        pairs = ((values, other.used[name]) for name, values in self.used.items())
        unequal = [
            (mine != theirs) & ~(np.isnan(mine) & np.isnan(theirs)) for mine, theirs in pairs
        ]
        return np.any(unequal, axis=(0, 2))


def compared(values: Mapping[str, np.ndarray]) -> np.ndarray:
    """z, t, u and v as (sounding, variable, level)."""
    return np.stack([values[name] for name in COMPARED], axis=1)

"""What a reader is given: one input, the user's options, and a log for what it skips."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import BinaryIO


@dataclass(frozen=True)
class Source:
    """One file, or one member of an archive. `open` gives its bytes, decompressed."""

    name: str
    open: Callable[[], BinaryIO]


@dataclass(frozen=True)
class ReadOptions:
    """The user's word on what a file does not say itself."""

    month: str | None = None  # YYYY-MM, for formats that give only the day
    units: Mapping[str, str] = field(default_factory=dict)


@dataclass
class ReadLog:
    """Reports that were skipped, and remarks for the user."""

    skipped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def skip(self, source: Source, place: str, cause: str) -> None:
        """Count a damaged report; `place` is such as "line 12" or "message 3"."""
        self.skipped.append(f"{source.name}, {place}: {cause}")

    def note(self, source: Source, remark: str) -> None:
        self.notes.append(f"{source.name}: {remark}")

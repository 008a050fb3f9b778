"""Checks of a method's settings, each with a message that names the setting."""

from collections.abc import Sequence
from numbers import Integral, Real

from gpuoa.errors import InputError, unknown


def check_range(name: str, value: float, least: float, most: float, unit: str = "") -> None:
    """A number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= value <= most:
        span = f"{least:g} to {most:g} {unit}".strip()
        raise InputError(f"{name} must be a number from {span}, not {value!r}")


def check_count(name: str, value: int, least: int, most: int) -> None:
    """A whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}")


def check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    """One of some words."""
    if value not in choices:
        raise unknown(name, str(value), choices)

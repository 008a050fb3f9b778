"""What a kernel would ask of a GPU: array calls, host waits and transfers, on array-api-strict.

on = strict_backend()
few, many = (count(lambda: kernel(on.asarray(values[:n]))) for n in (4, 40))
assert many == few
"""

import os
import sys
from dataclasses import dataclass

import array_api_strict as strict
import numpy as np

from gpuoa_backends import backend_of

_LIBRARY = os.path.dirname(strict.linalg.__file__)  # loads linalg now, so that it is not counted
_WAITS = {
    "__bool__", "__float__", "__int__", "__index__", "to_device", "nonzero", "repeat", "clip",
    "unique_all", "unique_counts", "unique_inverse", "unique_values",
}  # fmt: skip
_NO_WORK = {
    "shape", "ndim", "size", "dtype", "device", "isdtype", "finfo", "iinfo", "result_type",
    "__array_namespace__", "__array_namespace_info__", "__getattr__",
    "default_device", "__eq__", "__hash__",
}  # fmt: skip


@dataclass
class Counts:
    calls: int = 0
    waits: int = 0  # the host needs a value, or a shape that depends on values
    transfers: int = 0  # of host arrays to the device


def strict_backend():
    """array-api-strict on a device that the host cannot read."""
    return backend_of(strict.zeros(1, device=strict.Device("device1")))


def count(work):
    """Run `work()` and count what it asks of array-api-strict."""
    counts = Counts()

    def watch(frame, event, _):
        if event != "call" or not _inside(frame) or _inside(_caller(frame)):
            return
        name, arguments = frame.f_code.co_name, frame.f_locals
        if _checks_flags(frame) or (name in _NO_WORK and not _compares_arrays(name, arguments)):
            return
        counts.calls += 1
        counts.waits += name in _WAITS or _is_masked(name, arguments)
        counts.transfers += name == "asarray" and isinstance(arguments["obj"], np.ndarray | list)

    before = sys.getprofile()
    sys.setprofile(watch)
    try:
        work()
    finally:
        sys.setprofile(before)
    return counts


def _inside(frame):
    return frame.f_code.co_filename.startswith(_LIBRARY)


def _checks_flags(frame):
    """Whether this is the library's own wrapper round a function."""
    return _inside(frame) and frame.f_code.co_filename.endswith("_flags.py")


def _caller(frame):
    caller = frame.f_back
    while _checks_flags(caller):
        caller = caller.f_back
    return caller


def _compares_arrays(name, arguments):
    return name == "__eq__" and hasattr(arguments["self"], "shape")


def _is_masked(name, arguments):
    key = arguments.get("key") if name in ("__getitem__", "__setitem__") else None
    return getattr(key, "dtype", None) == strict.bool

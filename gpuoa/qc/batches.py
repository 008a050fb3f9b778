"""Running a kernel on the device over host arrays, a memory-sized batch at a time."""

from collections.abc import Callable

import numpy as np

from gpuoa_backends import Array, Backend, to_host

_CACHE_VALUES = 2**16  # a CPU is fastest on what stays in its cache
_DEVICE_VALUES = 2**24


def batch_rows(backend: Backend, row_values: int) -> int:
    """How many rows make a batch, when each needs arrays of `row_values` numbers."""
    return max(1, (_DEVICE_VALUES if backend.name == "cupy" else _CACHE_VALUES) // row_values)


def run_batched(
    backend: Backend, kernel: Callable[..., tuple[Array, ...]], *arrays: np.ndarray, wide: int = 1
) -> list[np.ndarray]:
    """The kernel's results on the host. All share the first axis, along which they are cut.

    The kernel's own arrays are `wide` times as large as its first argument.
    """
    step = batch_rows(backend, wide * max(1, int(np.prod(arrays[0].shape[1:]))))
    parts = []
    for start in range(0, max(1, len(arrays[0])), step):
        results = kernel(*(backend.asarray(array[start : start + step]) for array in arrays))
        parts.append([to_host(result) for result in results])
    return [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]

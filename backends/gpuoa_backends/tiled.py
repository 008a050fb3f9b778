"""Work that is cut into pieces: cache-sized on threads for NumPy, a few large ones elsewhere."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import array_api_compat as compat
import numpy as np

from gpuoa_backends.arrays import Array

Piece = TypeVar("Piece")

_POOL_IN_USE = threading.Lock()


def likes_small_pieces(array: Array) -> bool:
    """Whether calls are cheap and the cache matters. On a GPU it is the other way round."""
    return compat.is_numpy_array(array)


def for_each(work: Callable[[Piece], None], pieces: Sequence[Piece], reference: Array) -> None:
    """Run independent pieces, in which 0/0 is a silent NaN.

    NumPy threads only its matrix products, so the pieces take over the threads that BLAS has.
    """

    def quietly(piece: Piece) -> None:
        with np.errstate(invalid="ignore", divide="ignore"):
            work(piece)

    if len(pieces) > 1 and likes_small_pieces(reference) and _POOL_IN_USE.acquire(blocking=False):
        try:
            threads = min((library["num_threads"] for library in _blas().info()), default=1)
            if threads > 1:
                with _blas().limit(limits=1), ThreadPoolExecutor(threads) as pool:
                    list(pool.map(quietly, pieces))
                return
        finally:
            _POOL_IN_USE.release()
    for piece in pieces:
        quietly(piece)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")

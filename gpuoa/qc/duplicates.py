"""Soundings that were filed twice: under another time, or under another station."""

import numpy as np

from gpuoa.qc.batches import run_batched
from gpuoa.qc.flags import Flag
from gpuoa.qc.ledger import Ledger
from gpuoa.qc.profiles import count, filled
from gpuoa.variables import VARIABLES
from gpuoa_backends import Array, Backend, like, namespace

_LEAST_VALUES = 12  # fewer can be equal by chance
_FEW = 3


def reject_copies(ledger: Ledger, backend: Backend, misfit: np.ndarray) -> np.ndarray:
    """Of equal soundings keep the one of least `misfit`, or else the first; return the other rows.

    Where most soundings have a twin the data are idealised, and all are kept.
    """
    (prints,) = run_batched(backend, fingerprint, *(ledger.used[name] for name in VARIABLES))
    order = np.lexsort((misfit, ~ledger.kept, prints))
    pairs = np.flatnonzero(prints[order[1:]] == prints[order[:-1]])
    originals, copies = order[pairs], order[pairs + 1]
    same = ~ledger.take(originals).differs(ledger.take(copies))
    originals, copies = originals[same], copies[same]
    if copies.size >= _FEW and 2 * np.union1d(originals, copies).size > np.isfinite(prints).sum():
        return copies[:0]
    ledger.reject(VARIABLES, np.isin(np.arange(prints.size), copies)[:, None], Flag.DUPLICATE)
    return copies


def fingerprint(*profiles: Array) -> tuple[Array]:
    """A number that equal soundings share and others hardly ever; NaN for a short sounding.

    It is a sum of whole numbers, which comes out the same in any order.
    """
    xp = namespace(*profiles)
    values = xp.concat(profiles, axis=-1)
    weights = like(np.arange(1.0, values.shape[-1] + 1) ** 5 % 999_983, values)
    total = xp.round(filled(values, -1.0) * 10) @ weights
    return (xp.where(count(~xp.isnan(values), values) >= _LEAST_VALUES, total, xp.nan),)

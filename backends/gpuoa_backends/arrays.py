"""Finding an array's namespace, and moving arrays between host and device."""

from typing import Any

import array_api_compat as compat
import numpy as np

Array = Any
Namespace = Any


def namespace(*arrays: Array) -> Namespace:
    """The array API namespace that the arrays share."""
    return compat.array_namespace(*arrays)


def like(values: Any, reference: Array) -> Array:
    """Host values on the reference's device; floats take the reference's precision."""
    xp = namespace(reference)
    host = np.asarray(values)
    follows = host.dtype.kind == "f" and xp.isdtype(reference.dtype, "real floating")
    return to_device(host, xp, compat.device(reference), reference.dtype if follows else None)


def to_device(host: np.ndarray, xp: Namespace, device: Any, dtype: Any) -> Array:
    """One transfer from the host."""
    if compat.is_torch_namespace(xp):
        host = np.array(host, order="C")  # PyTorch refuses negative strides and read-only memory
    return xp.asarray(host, dtype=dtype, device=device)


def to_host(array: Array) -> np.ndarray:
    """A NumPy array with the same values. On a GPU the host waits here."""
    if compat.is_cupy_array(array):
        return array.get()
    if compat.is_torch_array(array):
        return array.cpu().numpy()
    if compat.is_array_api_obj(array) and not compat.is_numpy_array(array):
        info = namespace(array).__array_namespace_info__()
        return np.from_dlpack(array.to_device(info.default_device()), copy=True)
    return np.asarray(array)

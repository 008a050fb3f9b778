"""The only code that knows which array library runs."""

from gpuoa_backends.arrays import Array, Namespace, like, namespace, to_host
from gpuoa_backends.choice import Backend, BackendError, backend_of, is_out_of_memory, select
from gpuoa_backends.linalg import inverse, solve

__all__ = [
    "Array",
    "Backend",
    "BackendError",
    "Namespace",
    "backend_of",
    "inverse",
    "is_out_of_memory",
    "like",
    "namespace",
    "select",
    "solve",
    "to_host",
]

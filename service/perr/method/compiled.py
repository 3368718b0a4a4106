"""Compilation of the few loops that array operations cannot express cheaply."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

from numba import njit

P = ParamSpec("P")
R = TypeVar("R")


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use. A kernel releases the GIL, so a worker can renew its lease meanwhile.

    Numba's disk cache watches one file, so a kernel may call only kernels of its own module.
    """
    try:
        compiled = njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # No folder is writable: compile at each start instead.
        compiled = njit(function, nogil=True, error_model="numpy")
    return cast(Callable[P, R], compiled)

"""netCDF4 and h5py may share one HDF5 library, which takes one thread at a time."""

import threading
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

_LOCK = threading.RLock()
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def uses_hdf5(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Mark a function that calls either library. Its callers need know nothing of that.

    It must take no callback and no iterator: if it waited for another thread, both could hang.
    """

    @wraps(function)
    def in_turn(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Result:
        with _LOCK:
            return function(*arguments, **named)

    return in_turn

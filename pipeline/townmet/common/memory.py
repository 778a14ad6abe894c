"""A setting of the C library that suits work on many arrays of a few MB."""

import ctypes
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def keep_freed_memory() -> None:
    """Handing memory back to the system, and asking for it again, can double the time."""
    with suppress(OSError, AttributeError, TypeError):  # only glibc has the setting
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)

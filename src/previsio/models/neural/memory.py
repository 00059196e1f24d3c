"""Keeping freed memory while a network trains."""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import contextmanager

#: glibc's names for them are M_TRIM_THRESHOLD, M_MMAP_THRESHOLD and M_MMAP_MAX.
_KEPT_BYTES, _OWN_MAP_BYTES, _MOST_MAPS = -1, -3, -4
_KEEPING = {_KEPT_BYTES: 2**31 - 1, _MOST_MAPS: 0}
#: What glibc settles on by itself, in a process that frees large blocks.
_USUAL = {_KEPT_BYTES: 2**26, _OWN_MAP_BYTES: 2**25, _MOST_MAPS: 2**16}


@contextmanager
def reusing_memory() -> Iterator[None]:
    """glibc gives each large block back to the system, which must clear it for the next batch.

    For an LSTM with batches of 256, that takes nearly half of the time.
    """
    if platform.libc_ver()[0] != "glibc":
        yield
        return
    glibc = ctypes.CDLL(None)
    for option, value in _KEEPING.items():
        glibc.mallopt(option, value)
    try:
        yield
    finally:
        for option, value in _USUAL.items():
            glibc.mallopt(option, value)
        glibc.malloc_trim(0)

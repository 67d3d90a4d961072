"""Keeping a long-running worker's memory flat."""

import ctypes
import gc
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def settle_memory() -> None:
    """Call once start-up is over. It changes settings of the whole process."""
    gc.collect()
    # Each batch makes thousands of short-lived records, and none of them is in a cycle.
    gc.freeze()
    gc.set_threshold(100_000)
    if platform.libc_ver()[0] == "glibc":
        # Left to itself, glibc soon puts even checkpoints on its heap, and never returns them.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 2 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 16 << 20)
        libc.malloc_trim(0)  # What compiling left behind.

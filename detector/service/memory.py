"""Keeping a long-running worker's memory flat."""

import ctypes
import gc
import mmap
import platform
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def make_room() -> None:
    """Return the heap's holes, before a large copy adds to the peak."""
    if libc := _glibc():
        libc.malloc_trim(0)


def settle_memory() -> None:
    """Call once start-up is over. It changes settings of the whole process."""
    gc.collect()
    # Each batch makes thousands of short-lived records, and none of them is in a cycle.
    gc.freeze()
    gc.set_threshold(100_000)
    if libc := _glibc():
        # Left to itself, glibc soon puts even checkpoints on its heap, and never returns them.
        libc.mallopt(_M_MMAP_THRESHOLD, 2 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 8 << 20)
        libc.malloc_trim(0)  # What compiling left behind.
        with suppress(OSError):
            _release_llvm(libc)


def _release_llvm(libc: ctypes.CDLL) -> None:
    """Its 70 MB of code are idle once the kernels are loaded. A page that is needed comes back."""
    mappings = re.findall(
        r"^(\w+)-(\w+) r-.p [^\n]*/libllvmlite\.so\n.*?^Anonymous: +(\d+)",
        Path("/proc/self/smaps").read_text(errors="replace"),
        re.MULTILINE | re.DOTALL,
    )
    for start, end, changed in mappings:
        if not int(changed):  # Relocated pages differ from the file, and would be lost.
            size = ctypes.c_size_t(int(end, 16) - int(start, 16))
            libc.madvise(ctypes.c_void_p(int(start, 16)), size, mmap.MADV_DONTNEED)

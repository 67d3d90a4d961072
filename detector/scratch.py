"""Memory that kernels write in, and that is used again for the next batch.

Large arrays that come and go with each batch make the allocator return their pages and fault them
in again. Each thread has its own, shared by its engines.
"""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Value = TypeVar("Value")


class ThreadsOwn(threading.local, Generic[Value]):
    """A value that is made once for each thread."""

    def __init__(self, make: Callable[[], Value]) -> None:
        self.value = make()


class Rows(threading.local):
    """Room for a kernel's output, which holds until the thread's next call."""

    def __init__(self, row: np.dtype[Any]) -> None:
        self._rows = np.empty(0, row)

    def __call__(self, count: int) -> NDArray[Any]:
        if len(self._rows) < count:
            self._rows = np.empty(count + count // 8, self._rows.dtype)
        return self._rows[:count]


def copy_of(rows: NDArray[Any]) -> NDArray[Any]:
    """As whole rows. NumPy would copy records a field at a time."""
    return np.frombuffer(rows.view(np.uint8).copy(), rows.dtype)

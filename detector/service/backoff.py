"""How long to wait before trying again.

Retry libraries own the loop around one call. Here many calls share the failures of one server.
"""

import random
from dataclasses import dataclass


@dataclass
class Backoff:
    first: float
    longest: float
    """Seconds. The wait doubles from the first to the longest."""
    failures: int = 0
    """In a row. Set it to 0 after a success."""

    def fail(self) -> float:
        """Gives the seconds to wait, less up to a quarter, so that clients spread out."""
        self.failures += 1
        wait = min(self.first * 2.0 ** min(self.failures - 1, 64), self.longest)
        return wait * random.uniform(0.75, 1)

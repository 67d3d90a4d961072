"""When a message was sent. Kafka's timestamp is the producer's, and may be its bar's own time."""

from typing import NamedTuple


class Arrival(NamedTuple):
    """What is known of a batch. Everything is in seconds."""

    interval: float
    after: float
    """When its partition last had nothing unread, or 0."""
    now: float
    live_within: float

    def sent_at(self, timestamp: float, closed: float) -> float:
        """Of a message whose bar closed at `closed`."""
        if timestamp > 0 and not closed - 2 * self.interval <= timestamp <= closed:
            return timestamp
        # A bar is not sent before its close, and the latest one is news whenever it comes.
        latest = closed >= self.now - self.interval - self.live_within
        return max(timestamp, closed if closed <= self.now else 0, self.after if latest else 0)

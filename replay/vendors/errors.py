"""What can go wrong at a vendor and may pass. What cannot pass is an `InputError`."""

from jumpwatch.detector.errors import InputError


class SubscriptionRefused(InputError):
    """It ends the stream. The cause may be one of its symbols, or the plan."""


class Interrupted(ConnectionError):
    """The stream has ended. Nothing else makes a feed reconnect, so a sink's errors never do."""

    def __init__(self, cause: str, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.wait = wait
        """Seconds for which the vendor asks to be left alone."""


class Unanswered(ConnectionError):
    """A REST request has failed."""

    def __init__(
        self, cause: str, status: int | None = None, wait: float = 0.0, final: bool = False
    ) -> None:
        super().__init__(cause)
        self.status, self.wait = status, wait
        """The status is None if there was no reply at all."""
        self.final = final
        """Only the user can mend it, so it is not tried again."""

    @property
    def may_pass(self) -> bool:
        """False if the vendor refuses this very request."""
        return self.status in (None, 418, 429) or (self.status or 0) >= 500


class UnknownSymbol(Exception):
    """The vendor does not have one of the symbols in a request."""

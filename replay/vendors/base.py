"""What a vendor's connector is. Each gives one-minute bars."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar
from urllib.parse import urlsplit

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.decode.decoder import candle_numbers, parse_stamp

Row = tuple[Any, ...]
"""A bar's time in nanoseconds, its close, and its open, high, low and volume or None."""
Get = Callable[[str, Mapping[str, Any], Mapping[str, str]], Awaitable[Any]]
"""Takes a URL, a query and headers, and gives the JSON, after waiting out any rate limit."""


def row(stamp: Any, close: Any, candle: Iterable[Any]) -> Row:
    return parse_stamp(stamp), float(close), *candle_numbers(candle)


class Interrupted(ConnectionError):
    """The vendor has ended the connection for a reason that may pass."""


@dataclass(frozen=True, kw_only=True)
class Account:
    key: str | None = field(default=None, repr=False)
    secret: str | None = field(default=None, repr=False)
    url: str | None = None
    """Of the websocket."""
    rest_url: str | None = None


class Vendor(ABC):
    name: ClassVar[str]
    needs: ClassVar[tuple[str, ...]] = ()
    """The fields of `Account` that it cannot do without."""
    stream_url: str
    rest_url: str
    calendar = "XNYS"

    def __init__(self, symbols: Sequence[str], account: Account) -> None:
        self.symbols, self.account = list(dict.fromkeys(map(str.upper, symbols))), account
        for name in self.needs:
            value = getattr(account, name)
            if not value or not (value.isascii() and value.isprintable()):
                raise InputError(
                    f"{self.name} needs your API {name} in JUMPWATCH_API_{name.upper()}"
                )
        self.choose_market()
        if account.url:
            parts = urlsplit(account.url)
            if parts.scheme not in ("ws", "wss", "http", "https") or not parts.hostname:
                raise InputError("--url must be a ws:// or wss:// URL")
            # A key for a server of the user's own must never reach the vendor.
            if (
                parts.hostname.split(".")[-2:]
                != str(urlsplit(self.stream_url).hostname).split(".")[-2:]
            ):
                self.rest_url = f"{parts.scheme.replace('ws', 'http')}://{parts.netloc}"
            self.stream_url = account.url
        self.rest_url = (account.rest_url or self.rest_url).rstrip("/")

    def choose_market(self) -> None:  # noqa: B027
        """Set the addresses and the calendar that the symbols call for."""

    def greeting(self) -> list[Any]:
        """What to send as soon as the websocket is open."""
        return []

    @abstractmethod
    def answer(self, item: dict[str, Any]) -> tuple[list[Any], bool]:
        """What to send for a message without a bar, and whether it confirms the subscription.

        Raises `InputError` if trying again cannot help, and otherwise `Interrupted`.
        """

    @abstractmethod
    def history(self, get: Get, symbol: str, start: int, end: int) -> AsyncIterator[list[Row]]:
        """Pages of the bars that open from `start` and before `end`, oldest first."""

    def one_market(self, markets: set[str]) -> str:
        if len(markets) > 1:
            mixed = " and ".join(sorted(markets))
            raise InputError(f"{self.name} streams {mixed} apart: start a feed for each")
        return markets.pop()

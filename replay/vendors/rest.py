"""Requests to a vendor's REST API, and what its replies say of its clock and its limits."""

import re
import textwrap
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from email.utils import parsedate_to_datetime
from typing import Any

import aiohttp
import msgspec

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.times import SECOND
from jumpwatch.replay.vendors.errors import Unanswered, UnknownSymbol
from jumpwatch.replay.vendors.limiter import Limiter, Reply
from jumpwatch.replay.vendors.network import describe

Headers = Mapping[str, str]

_MEANINGS = {
    403: "it refuses this address",
    418: "it has banned this address for too many requests",
    429: "too many requests",
    451: "it does not serve this region",
}
_NO_ACCESS = "it refuses the key, or your plan lacks this data; check JUMPWATCH_API_KEY"
_ABOUT_A_SYMBOL = re.compile(rb"\s*\{.*(symbol|ticker)", re.IGNORECASE | re.DOTALL)
"""The vendor's own error is JSON. A proxy's page may have any word in it."""
_SHORTEST_BAN, _LARGE_REPLY = 120.0, 60.0


class VendorClock:
    """Ours, corrected by the replies' dates. A clock that is ahead would finish candles early."""

    def __init__(self, delay: int = 0) -> None:
        self._skew, self._setting, self.delay = 0, _setting(), delay

    @property
    def skew(self) -> int:
        """By how much the vendor's is ahead. It is forgotten when ours is set anew."""
        return self._skew if abs(_setting() - self._setting) < 1 else 0

    def now(self) -> int:
        """The time that its bars have reached."""
        return time.time_ns() + self.skew - self.delay

    def observe(self, headers: Headers) -> None:
        with suppress(KeyError, ValueError):
            ahead = (
                int(parsedate_to_datetime(headers["Date"]).timestamp()) * SECOND - time.time_ns()
            )
            self._skew = ahead if ahead > 0 else min(ahead + SECOND, 0)  # Dates are rounded down.
            self._setting = _setting()


def _setting() -> float:
    return time.time() - time.monotonic()


@dataclass(frozen=True)
class Manners:
    """What differs between vendors' REST APIs."""

    vendor: str
    headers: Headers = field(default_factory=dict, repr=False)
    """They hold the key, where one is needed."""
    pause: Callable[[Headers, float], float] = lambda headers, now: 0.0
    """The seconds to wait after a reply with these headers, at this time by the vendor's clock."""
    unstated_pause: float = 0.0
    """What a 429 that names no wait means."""
    elsewhere: str = ""
    """Advice for a region that it does not serve."""

    def refusal(self, status: int, headers: Headers, body: bytes = b"") -> Unanswered:
        no_access = status == 403 and bool(self.headers)
        meaning = _NO_ACCESS if no_access else _MEANINGS.get(status)
        cause = f"status {status}{_own_words(body)}" + (f": {meaning}" if meaning else "")
        if status == 451 and self.elsewhere:
            cause += f"; {self.elsewhere}"
        unstated = {418: _SHORTEST_BAN, 429: self.unstated_pause}.get(status, 0.0)
        wait = _stated_wait(status, headers) or unstated
        return Unanswered(cause, status, wait, final=no_access or status in (404, 451))


@dataclass(frozen=True)
class Rest:
    session: aiohttp.ClientSession
    manners: Manners
    limiter: Limiter
    clock: VendorClock
    patient: bool = False
    slow: float = 0.0
    """Both as in `Limiter.call`."""
    gap: float | None = None
    """As in `Limiter.call_when_idle`, if its requests are of that kind."""

    def unhurried(self) -> "Rest":
        """For a large reply that no live bar waits for."""
        return replace(self, patient=True, slow=_LARGE_REPLY)

    async def call(self, subject: str, request: Callable[[], Awaitable[Reply]]) -> Reply:
        if self.gap is not None:
            return await self.limiter.call_when_idle(request, subject, self.gap, _LARGE_REPLY)
        return await self.limiter.call(request, subject, self.patient, self.slow)

    async def get(
        self, subject: str, url: str, query: Mapping[str, Any], kind: type[Reply]
    ) -> Reply:
        """The JSON as a `kind`. Fields that it lacks take no memory, which listings need."""
        return await self.call(subject, lambda: self._get(url, query, kind))

    async def _get(self, url: str, query: Mapping[str, Any], kind: type[Reply]) -> Reply:
        try:
            async with self.session.get(
                url, params=query, headers=self.manners.headers, allow_redirects=False
            ) as reply:
                self.clock.observe(reply.headers)
                body = await reply.read()
        except (aiohttp.ClientError, OSError) as error:
            raise Unanswered(describe(error)) from None
        if reply.status == 401:
            cause = f"{self.manners.vendor} refuses the key{_own_words(body)}"
            raise InputError(f"{cause}: check JUMPWATCH_API_KEY")
        unknown = reply.status in (400, 404, 422) and _ABOUT_A_SYMBOL.match(body)
        if reply.status != 200 and not unknown:
            raise self.manners.refusal(reply.status, reply.headers, body)
        with suppress(KeyError, ValueError):
            now = (self.clock.now() + self.clock.delay) / SECOND
            self.limiter.pause(self.manners.pause(reply.headers, now))
        if unknown:
            raise UnknownSymbol
        try:
            return msgspec.json.decode(body, type=kind, strict=False)
        except (msgspec.MsgspecError, ValueError):
            raise Unanswered("a reply of another form", reply.status) from None


def quoted(words: object) -> str:
    """What a vendor says, as an aside. It is cut between words, so that a key can be blanked."""
    text = "".join(each if each.isprintable() else " " for each in str(words or "")[:2000])
    return f' ("{textwrap.shorten(text, 300, break_on_hyphens=False)}")' if text.strip() else ""


def _own_words(body: bytes) -> str:
    with suppress(msgspec.MsgspecError, ValueError):
        said = msgspec.json.decode(body, type=dict)
        return quoted(said.get("message") or said.get("error") or said.get("msg"))
    return ""


def _stated_wait(status: int, headers: Headers) -> float:
    """Binance bans those who do not wait as long as it says. Alpaca names a moment instead."""
    with suppress(KeyError, ValueError, OverflowError):
        stated = headers["Retry-After"]
        if stated.isdigit():
            return float(int(stated))
        return max(parsedate_to_datetime(stated).timestamp() - time.time(), 0.0)
    with suppress(KeyError, ValueError, OverflowError):
        if status == 429:
            return min(max(int(headers["X-RateLimit-Reset"]) - time.time(), 0.0), 60.0)
    return 0.0

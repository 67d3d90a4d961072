"""One attempt to deliver to a program, and the webhook. No failure's text holds an address."""

import asyncio
import math
import time
from collections.abc import Sequence
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Protocol
from urllib.parse import quote

import aiohttp
import msgspec

from jumpwatch.detector.events import Event
from jumpwatch.notify.replies import MOST_READ, quote_reply
from jumpwatch.paging.templates import Templates

PATIENCE = 10.0
_LONGEST_RETRY_AFTER = 86400.0


class Unavailable(Exception):
    """Try again, though not within `retry_after` seconds."""

    def __init__(self, cause: str, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class Refused(Exception):
    """The target will never take this."""


class Sender(Protocol):
    at_once: int
    """The most events in one call of `send`."""

    async def send(self, events: Sequence[Event]) -> None: ...

    async def close(self) -> None: ...


def repeat_key(event: Event) -> str:
    """The same on every delivery of one status of one event."""
    return f"{quote(event.id, safe='')}:{event.status}"


def is_passing(status: int) -> bool:
    """Whether a later attempt may get another answer."""
    return status >= 500 or status in (408, 425, 429)


def _seconds(retry_after: str) -> float:
    """The header is a number of seconds, or a date."""
    seconds = 0.0
    with suppress(ValueError):
        seconds = parsedate_to_datetime(retry_after).timestamp() - time.time()
    with suppress(ValueError):
        seconds = float(retry_after)
    return 0.0 if math.isnan(seconds) else min(max(seconds, 0.0), _LONGEST_RETRY_AFTER)


async def _start_of(reply: aiohttp.ClientResponse) -> str:
    """Its status stands, even if its body breaks off or never ends."""
    try:
        body = await reply.content.readexactly(MOST_READ)
    except asyncio.IncompleteReadError as error:
        body = error.partial
    except (aiohttp.ClientError, OSError):
        body = b""
    return body.decode(errors="replace")


class Webhook:
    at_once = 1

    def __init__(self, url: str, templates: Templates) -> None:
        self._url, self._templates = url, templates
        self._session = aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=PATIENCE))

    async def send(self, events: Sequence[Event]) -> None:
        (event,) = events
        added = {"key": repeat_key(event), "link": self._templates.link(event.id)}
        if page := self._templates.symbol_link(event.symbol):
            added["symbol_link"] = page
        added["text"] = str(self._templates.event(event))
        body = msgspec.json.encode(msgspec.to_builtins(event) | added)
        headers = {"Content-Type": "application/json", "Idempotency-Key": added["key"]}
        try:
            # A redirect would turn the POST into a GET, and report success.
            async with self._session.post(
                self._url, data=body, headers=headers, allow_redirects=False
            ) as reply:
                if reply.status < 300:
                    return
                words = quote_reply(await _start_of(reply), self._url)
                cause = f"status {reply.status}" + f": {words}" * bool(words)
                if is_passing(reply.status):
                    raise Unavailable(cause, _seconds(reply.headers.get("Retry-After", "")))
                raise Refused(cause)
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise Unavailable(type(error).__name__) from None

    async def close(self) -> None:
        await self._session.close()

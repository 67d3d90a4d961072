"""Requests to a vendor's REST API, within its rate limit."""

import asyncio
import json
import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import aiohttp

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.observability.logs import log

_TRIES, _LONGEST_WAIT = 8, 120.0


class Unanswered(ConnectionError):
    """It kept failing, or this plan may not have these bars."""


class Rest:
    def __init__(self, session: aiohttp.ClientSession, vendor: str) -> None:
        self._session, self._vendor = session, vendor

    async def get(self, url: str, query: Mapping[str, Any], headers: Mapping[str, str]) -> Any:
        cause = ""
        for attempt in range(_TRIES):
            wait = 0.5 * 2**attempt
            try:
                async with self._session.get(
                    url, params=query, headers=headers, allow_redirects=False
                ) as reply:
                    cause = f"status {reply.status}"
                    if reply.status == 200:
                        return await reply.json(content_type=None)
                    if reply.status == 401:
                        raise InputError(f"{self._vendor} refuses the key: check JUMPWATCH_API_KEY")
                    if reply.status in (400, 422):
                        symbol = query.get("symbol") or query.get("symbols") or "a symbol"
                        raise InputError(f"{self._vendor} does not know {symbol}: {cause}")
                    if reply.status not in (418, 429) and reply.status < 500:
                        break
                    wait = _stated_wait(reply.headers) or wait
            except (aiohttp.ClientError, OSError, json.JSONDecodeError) as error:
                cause = type(error).__name__
            log(
                logging.INFO,
                f"waiting for {self._vendor}'s REST API",
                cause=cause,
                seconds=round(wait, 1),
            )
            await asyncio.sleep(wait)
        raise Unanswered(cause)


def _stated_wait(headers: Mapping[str, str]) -> float:
    """Binance bans those who do not wait as long as it says. Alpaca names a moment instead."""
    with suppress(KeyError, ValueError):
        return max(float(int(headers["Retry-After"])), 0.0)
    with suppress(KeyError, ValueError):
        return min(max(int(headers["X-RateLimit-Reset"]) - time.time(), 0.0), _LONGEST_WAIT)
    return 0.0

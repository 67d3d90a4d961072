"""One pace, back-off and ban for all of a feed's REST requests."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from time import monotonic
from typing import TypeVar

from jumpwatch.detector.service.backoff import Backoff
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.replay.vendors.errors import Unanswered
from jumpwatch.replay.vendors.timing import Timing

Reply = TypeVar("Reply")

_ABOUT_US = 403, 418, 429, 451
"""These refuse the address that asks, whatever it asks for."""
_ORDINARY_PAUSE = 90.0
"""Rate limits are counted by the minute. A longer pause is a ban."""
_SPARE_TRIES = 7
"""With the back-off between them, they outlast half a minute of failures."""


@dataclass
class _Outage:
    """The failures since the last success."""

    error: Unanswered
    deadline: float
    """No request waits for a try that would come later."""
    suspect: str | None
    """The subject of all the failures, while it may be alone to blame."""
    backoff: Backoff
    failed_at: float = 0.0
    retry_at: float = 0.0
    banned_until: float = 0.0

    def opens(self, subject: str) -> float:
        return max(self.banned_until, self.retry_at if self.suspect in (None, subject) else 0.0)


class Limiter:
    """Requests go one at a time until one succeeds, so a ban is met by one request, not by all."""

    def __init__(self, vendor: str, timing: Timing) -> None:
        self._vendor, self._timing = vendor, timing
        self._outage: _Outage | None = None
        self._paused_until = 0.0
        self._answered_at = self._probing_since = -float("inf")
        self._probing = False
        self._calls = 0

    def pause(self, seconds: float) -> None:
        """The vendor's allowance is nearly spent. This is no failure, and is always waited out."""
        if seconds > 0 and self._paused_until <= monotonic():
            self._paused_until = monotonic() + min(seconds, _ORDINARY_PAUSE)
            log(logging.INFO, f"keeping within {self._vendor}'s rate limit", seconds=round(seconds))

    def reconnected(self) -> None:
        """Each connection has the whole patience, though the back-off and any ban go on."""
        if outage := self._outage:
            outage.deadline = monotonic() + self._timing.patience
            # With no reply at all, it was probably the network, which is back.
            outage.retry_at = min(outage.retry_at, outage.deadline if outage.error.status else 0)

    async def call(
        self,
        request: Callable[[], Awaitable[Reply]],
        subject: str,
        patient: bool = False,
        slow: float = 0.0,
    ) -> Reply:
        """Try until it succeeds or the patience is spent, and then raise `Unanswered`.

        A `patient` call also waits out an ordinary 429. A `slow` one may take that many seconds.
        """
        self._calls += 1
        try:
            return await self._call(request, subject, patient, slow)
        finally:
            self._calls -= 1

    async def call_when_idle(
        self, request: Callable[[], Awaitable[Reply]], subject: str, gap: float, slow: float
    ) -> Reply:
        """After `gap` seconds, and once no other call waits. It waits out any pause or ban.

        Its failures hold up no other call, unless the vendor asks to be left alone.
        """
        backoff = self._timing.backoff()
        while True:
            await asyncio.sleep(gap)
            began, opens = monotonic(), self._outage.opens(subject) if self._outage else 0.0
            if self._calls or began < max(opens, self._paused_until):
                continue
            try:
                return await _within(slow, request)
            except Unanswered as error:
                if error.wait:
                    self._failed(error, subject, began, False)
                wait = backoff.fail()
                if backoff.failures == _SPARE_TRIES or not error.may_pass:
                    raise
            await asyncio.sleep(wait)

    async def _call(
        self, request: Callable[[], Awaitable[Reply]], subject: str, patient: bool, slow: float
    ) -> Reply:
        patience, deadline = self._timing.patience, float("inf")
        while True:
            await self._turn(subject)
            began = monotonic()
            left = (self._outage.deadline if self._outage else began + patience) - began
            probe = bool(self._outage) or began > self._answered_at + patience
            if probe:
                self._probing, self._probing_since = True, began
            try:
                reply = await _within(slow or min(max(left, patience / 3), patience / 1.5), request)
            except Unanswered as error:
                deadline = min(deadline, began + patience)
                deadline += self._failed(error, subject, began, patient)
                if monotonic() >= deadline or error.final:
                    raise
            else:
                self._answered_at = monotonic()
                if self._outage and self._outage.banned_until <= began:
                    self._outage = None
                return reply
            finally:
                if probe:
                    self._probing = False

    async def _turn(self, subject: str) -> None:
        while True:
            now, outage = monotonic(), self._outage
            if (
                outage
                and now > max(outage.retry_at, outage.banned_until) + self._timing.longest_wait
            ):
                outage = self._outage = None  # It says nothing of the present.
            opens = outage.opens(subject) if outage else 0.0
            if outage and opens > max(now, outage.deadline):
                raise Unanswered(str(outage.error), outage.error.status, opens - now)
            if self._probing and now > self._probing_since + self._timing.patience:
                raise Unanswered("no answer in time")
            wait = max(opens, self._paused_until) - now
            if wait <= 0 and not self._probing:
                return
            await asyncio.sleep(max(wait, 0.01))

    def _failed(self, error: Unanswered, subject: str, began: float, patient: bool) -> float:
        """Returns the seconds that do not count against the patience."""
        now, timing, outage = monotonic(), self._timing, self._outage
        # Requests that were under way together count as one failure.
        again = outage is not None and began >= outage.failed_at
        ordinary = error.status == 429 and error.wait <= _ORDINARY_PAUSE and not again
        excused = error.wait if patient and ordinary else 0.0
        if outage is None:
            outage = self._outage = _Outage(
                error, began + timing.patience, subject, timing.backoff()
            )
        if outage.suspect != subject or error.status in _ABOUT_US:
            outage.suspect = None
        if excused:
            outage.deadline = max(outage.deadline, began + timing.patience + excused)
        outage.error, outage.banned_until = error, max(outage.banned_until, now + error.wait)
        if again or not outage.backoff.failures:
            outage.failed_at, outage.retry_at = now, now + outage.backoff.fail()
            if now < outage.deadline:  # The last try comes as late as it may.
                outage.retry_at = min(outage.retry_at, outage.deadline)
            seconds = round(outage.opens(subject) - now, 1)
            message = f"waiting for {self._vendor}'s REST API"
            log(logging.INFO, message, cause=str(error), seconds=seconds)
        return excused


async def _within(seconds: float, request: Callable[[], Awaitable[Reply]]) -> Reply:
    try:
        async with asyncio.timeout(seconds):
            return await request()
    except TimeoutError:
        raise Unanswered("no answer in time") from None

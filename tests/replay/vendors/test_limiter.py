"""Requests for the older history take only what the others leave."""

import asyncio

import pytest

from jumpwatch.replay.vendors.errors import Unanswered
from jumpwatch.replay.vendors.limiter import Limiter
from tests.support.vendors.following import QUICK


async def test_a_spare_request_waits_for_any_other():
    limiter, order = Limiter("X", QUICK), []

    async def request(name, seconds):
        await asyncio.sleep(seconds)
        order.append(name)

    await asyncio.gather(
        limiter.call_when_idle(lambda: request("spare", 0), "A", 0.01, 1),
        limiter.call(lambda: request("gap", 0.2), "B"),
    )
    assert order == ["gap", "spare"]


async def test_a_ban_that_it_meets_holds_for_all():
    limiter, asked = Limiter("X", QUICK), []

    async def banned():
        asked.append(1)
        raise Unanswered("banned", 418, 120)

    with pytest.raises(TimeoutError):
        await asyncio.wait_for(limiter.call_when_idle(banned, "A", 0.01, 1), 0.5)
    with pytest.raises(Unanswered):
        await limiter.call(banned, "B")
    assert asked == [1]

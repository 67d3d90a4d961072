import asyncio
from contextlib import suppress

from jumpwatch.detector.service.tasks import cancel


async def test_a_task_that_drops_a_cancellation_still_ends():
    async def stubborn():
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()
        await asyncio.Event().wait()

    task = asyncio.create_task(stubborn())
    await asyncio.sleep(0)
    await cancel([task])
    assert task.cancelled()

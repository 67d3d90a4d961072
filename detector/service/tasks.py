"""Ending background tasks."""

import asyncio
from collections.abc import Iterable
from typing import Any


async def cancel(tasks: Iterable[asyncio.Future[Any]]) -> None:
    """Cancel until they have ended.

    Once is not enough. Python 3.11's `wait_for`, which is in every Redis call, drops a
    cancellation that comes just as the call completes, and aiokafka catches some on purpose.
    """
    while tasks := [task for task in tasks if task.cancel()]:
        await asyncio.wait(tasks, timeout=0.1)

"""Ending background tasks, and the signals that ask for it."""

import asyncio
import signal
from collections.abc import Coroutine, Iterable
from typing import Any


def stop_on_signals() -> asyncio.Event:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        # Under nohup, the end of a terminal must not stop us.
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
            try:
                loop.add_signal_handler(number, stop.set)
            except NotImplementedError:  # On Windows.
                signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop


async def cancel(tasks: Iterable[asyncio.Future[Any]]) -> None:
    """Cancel until they have ended.

    Once is not enough. Python 3.11's `wait_for`, which is in every Redis call, drops a
    cancellation that comes just as the call completes, and aiokafka catches some on purpose.
    """
    while tasks := [task for task in tasks if task.cancel()]:
        await asyncio.wait(tasks, timeout=0.1)


async def until_one_ends(jobs: Iterable[Coroutine[Any, Any, Any]]) -> None:
    """Then the others are cancelled, and its exception is raised as it is."""
    tasks = list(map(asyncio.create_task, jobs))
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(tasks)
    for task in done:
        task.result()

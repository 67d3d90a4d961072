"""Has a child compile the kernels, so that `watch` never holds the compiler's memory."""

import asyncio
import logging
from contextlib import suppress
from functools import partial

from jumpwatch.compiling import start_compiler
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.engine.kernel_cache import COMPILING, load_kernels, missing_kernels
from jumpwatch.detector.service.observability.logs import log


async def load_through_child(engine: Engine) -> None:
    """What the child leaves undone, as when the cache cannot be written, is compiled here."""
    missing, child = await asyncio.to_thread(missing_kernels, engine), None
    with suppress(OSError):
        while missing:
            with suppress(BlockingIOError):  # An earlier scan's child is at work.
                child = start_compiler(engine.config)
                break
            await asyncio.sleep(1)
    if child:
        log(logging.INFO, COMPILING)
        try:
            await asyncio.to_thread(child.wait)
        finally:
            child.kill()
    await asyncio.to_thread(load_kernels, engine, partial(log, logging.INFO))

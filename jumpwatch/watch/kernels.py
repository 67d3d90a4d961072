"""Compiles the kernels in a child, so that `watch` never holds the compiler's 270 MB."""

import asyncio
import logging
import sys
from contextlib import suppress
from functools import partial

from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.engine.kernel_cache import COMPILING, load_kernels, needs_caching
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.shipped import load_model


async def load_through_child(engine: Engine) -> None:
    """What the child leaves undone, such as another method's kernels, is compiled here."""
    if await asyncio.to_thread(needs_caching, engine):
        log(logging.INFO, COMPILING)
        nowhere = asyncio.subprocess.DEVNULL
        command = sys.executable, "-P", "-m", __name__
        child = await asyncio.create_subprocess_exec(*command, stdin=nowhere, stderr=nowhere)
        try:
            await child.wait()
        finally:
            with suppress(ProcessLookupError):
                child.kill()
            await child.wait()
    await asyncio.to_thread(load_kernels, engine, partial(log, logging.INFO))


if __name__ == "__main__":
    Engine(EngineConfig(calendar="24/7"), load_model()).compile()

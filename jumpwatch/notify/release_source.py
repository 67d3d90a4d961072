"""Keeps the calendar of releases up to date. Its faults never stop an alert."""

import asyncio
import logging

from jumpwatch.detector.errors import InputError, ServerError
from jumpwatch.detector.releases import Releases
from jumpwatch.detector.service.observability.logs import log

_FIRST_RETRY = 1 / 60
"""Of the usual wait. It doubles with each failure, since free feeds ban those who ask often."""


def first_copy(source: str, zone: str | None) -> Releases:
    """Empty if a URL does not answer for now. Any other fault is an `InputError`."""
    from jumpwatch.replay.files.releases import read_releases  # It brings 65 MB of pandas.

    try:
        return read_releases(source, zone)
    except ServerError as error:
        log(logging.WARNING, "starting without releases", cause=str(error))
        return Releases()


async def keep_fresh(
    releases: Releases, source: str, zone: str | None, every: float = 3600.0
) -> None:
    """Reads `source` again every so many seconds, and sooner after a failure, for ever."""
    from jumpwatch.replay.files.releases import load_releases

    failing = not releases.rows
    wait = every * _FIRST_RETRY if failing else every
    while True:
        await asyncio.sleep(wait)
        try:
            releases.replace((await load_releases(source, zone)).rows)
        except Exception as error:  # Also whatever a library makes of a garbled answer.
            cause = (
                str(error) if isinstance(error, InputError | ServerError) else type(error).__name__
            )
            log(
                logging.WARNING,
                "the releases were not renewed",
                cause=cause,
                kept=len(releases.rows),
            )
            failing, wait = True, min(2 * wait, every) if failing else every * _FIRST_RETRY
        else:
            if failing:
                log(logging.INFO, "the releases can be read again", releases=len(releases.rows))
            failing, wait = False, every

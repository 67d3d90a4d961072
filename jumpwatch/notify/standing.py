"""Whether each address of a target takes its messages. That is shown, and outlasts a restart."""

import asyncio
import hashlib
import logging
import time
from collections.abc import Sequence
from contextlib import suppress

import msgspec

from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.service.observability.metrics import Problem, Problems
from jumpwatch.detector.service.store.base import Store
from jumpwatch.notify.targets import Target

LASTING = 30.0
"""Seconds after which an unavailable address is a problem."""


class Standing(msgspec.Struct, omit_defaults=True):
    """Of one address."""

    failure: str = ""
    """Why its last attempt failed."""
    shown_from: float = 0.0
    """When that becomes a problem, in seconds since the epoch."""
    greet: bool = False
    missed: int = 0
    """What a person's next note must give: the greeting, and how many messages were refused."""
    heard: frozenset[str] = frozenset()
    """Digests of the recipients that need no such note."""

    def fail(self, failure: str, grace: float) -> None:
        shown_from = time.time() + grace if grace else 0.0
        self.shown_from = min(shown_from, self.shown_from) if self.failure else shown_from
        self.failure = failure


class _Saved(msgspec.Struct):
    address: str
    """A digest, since a target with a name keeps it when its address changes."""
    standings: dict[str, Standing]


class Standings:
    """Saved apart from the cursor, which must not be saved in the middle of a batch."""

    def __init__(self, target: Target, store: Store, problems: Problems) -> None:
        self._name, self._store, self._problems = target.name, store, problems
        self._digest = hashlib.sha256(target.address.encode(errors="replace")).hexdigest()[:10]
        self.of: dict[str, Standing] = {}
        """By the address's name."""
        self._stored: bytes | None = None
        self._changed, self._saving = asyncio.Event(), asyncio.Lock()

    async def load(self, names: Sequence[str], greet: bool, followed_before: bool) -> None:
        """With `greet`, a new address is owed a greeting. One from an earlier release is not."""
        self._stored, saved = await self._store.cursors.standings(self._name), None
        with suppress(msgspec.MsgspecError):  # The next attempt finds a failure again.
            saved = msgspec.json.decode(self._stored or b"", type=_Saved)
        known = saved.standings if saved and saved.address == self._digest else {}
        greet &= bool(saved) or not followed_before
        self.of = {name: known.get(name) or Standing(greet=greet) for name in names}
        self.show()
        await self.save()

    def show(self) -> None:
        """Call it after any change."""
        self._changed.set()
        for name, each in self.of.items():
            shown = each.failure and time.time() >= each.shown_from
            text = f"{name} {each.failure}" if shown else None
            if self._problems.set(Problem.DELIVERY, name, text):
                level = logging.ERROR if text else logging.INFO
                log(level, text or f"{name} takes messages again", target=name)

    async def keep(self) -> None:
        """Saves beside the sending, so that a store which is away holds up no message."""
        while True:
            self.show()
            self._changed.clear()
            with suppress(*self._store.errors):  # Whoever reads the stream reports that.
                await self.save()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), 1)

    async def save(self) -> None:
        async with self._saving:
            if (data := msgspec.json.encode(_Saved(self._digest, self.of))) != self._stored:
                await self._store.cursors.save_standings(self._name, data)
                self._stored = data

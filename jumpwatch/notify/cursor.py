"""A target's cursor in the event stream, and what it must remember of the past."""

from collections import deque
from collections.abc import Sequence
from enum import IntEnum

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.events import Event
from jumpwatch.detector.service.store.base import CURSOR_FORMAT, START, Entry, SavedCursor, Store

_MOST_REMEMBERED = 200_000
_TRAIL = 10_000


class Sent(IntEnum):
    """How an event was sent to a target."""

    ALERT = 1
    """By itself, as provisional. Its verdict is still to come."""
    COVERED = 2
    """Only as part of a market event. Releases without episodes wrote this, and the next."""
    SHOCK = 3
    """Not an event's id but a bar, whose market event it was sent."""


class Cursor:
    """Reading moves it in memory, and `save` in the store. A crash takes it back to there."""

    def __init__(self, store: Store, name: str) -> None:
        self.store, self._cursors, self._name = store, store.cursors, name
        self.entry, self.passed = START, 0
        """The last entry that was read, and how many the stream had had by then."""
        self.behind = self.lost = 0
        """Entries still to read; and those that the cap took unread, until someone resets it."""
        self.sent: dict[str, Sent] = {}
        self.memory: bytes | None = None
        """A person's episodes, budget and unsent messages, as they stood at `entry`."""
        self._changed: set[str] = set()
        self._trail: deque[SavedCursor] = deque(maxlen=_TRAIL)
        """Earlier values of `entry` and `passed`."""

    async def load(self) -> None:
        """A target that is new starts at the stream's end."""
        saved, sent = await self._cursors.load(self._name)
        if saved is None:
            page = await self._cursors.page(START, 1)
            self.entry, self.passed = page.newest, page.added
            await self.save()
        elif saved.format > CURSOR_FORMAT:
            raise InputError(f"the cursor of {self._name} was written by a newer release")
        else:
            self.entry, self.passed, self.memory = saved.entry, saved.passed, saved.memory
            self.sent = {key: Sent(how) for key, how in sent.items()}

    async def read(self, count: int, wait: float) -> list[Entry]:
        """The next events. If there are none, it waits up to `wait` seconds for some."""
        idle = not self.behind and wait > 0 and not await self._cursors.wait(self.entry, wait)
        while (page := await self._cursors.page(self.entry, count)).replaced:
            await self._step_back()
        if page.ids:
            self._trail.append(SavedCursor(self.entry, self.passed))
        elif idle:
            return []
        # Our entry is gone, and perhaps others after it.
        if not page.ids or page.oldest == page.ids[0]:
            before = page.added - page.length if page.ids else page.added
            self.lost += max(before - self.passed, 0)
            self.passed = before
        self.passed += len(page.ids)
        self.behind = max(page.added - self.passed, 1) if len(page.ids) == count else 0
        self.entry = page.ids[-1] if page.ids else self.entry
        return page.entries

    async def _step_back(self) -> None:
        """Our entry was a deposed primary's. Its successor may have other events before that id."""
        here = SavedCursor(self.entry, self.passed)
        back = self._trail.pop() if self._trail else await self._cursors.step_back(here)
        self.entry, self.passed = back.entry, back.passed

    def remember(self, key: str, how: Sent) -> None:
        self.sent[key] = how
        self._changed.add(key)
        if len(self.sent) > _MOST_REMEMBERED:
            self.forget(next(iter(self.sent)))

    def forget(self, key: str) -> Sent | None:
        if key in self.sent:
            self._changed.add(key)
        return self.sent.pop(key, None)

    async def save(self) -> None:
        changed, self._changed = self._changed, set()
        opened = {key: int(self.sent[key]) for key in changed & self.sent.keys()}
        cursor = SavedCursor(self.entry, self.passed, self.memory)
        try:
            await self._cursors.save(self._name, cursor, opened, changed - opened.keys())
        except BaseException:
            self._changed |= changed
            raise

    async def keep_refused(self, events: Sequence[Event], cause: str, name: str) -> None:
        await self._cursors.keep_refused(events, cause, name)

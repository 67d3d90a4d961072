"""A target's cursor in the event stream, and what it must remember of the past, kept in Redis."""

from collections import deque
from collections.abc import Iterable
from enum import IntEnum
from typing import Any

from redis.asyncio import Redis

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.events import Event
from jumpwatch.detector.service.store.event_stream import Entry, minute_before, parse_entries
from jumpwatch.detector.service.store.keys import events_key
from jumpwatch.detector.service.store.progress import check_writes

CURSOR_FORMAT = 1
_MOST_REMEMBERED = 200_000
_MOST_REFUSED = 100_000
_TRAIL = 10_000

# Gives how many entries the stream has ever had and has now, its first id and its last, a page,
# and the id at or before which the page starts.
_READ = """#!lua flags=no-writes
if redis.call('EXISTS', KEYS[1]) == 0 then return {0, 0, false, false, {}, false} end
local info, reply = {}, redis.call('XINFO', 'STREAM', KEYS[1])
for i = 1, #reply, 2 do info[reply[i]] = reply[i + 1] end
local first = info['first-entry'] and info['first-entry'][1]
local page = redis.call('XRANGE', KEYS[1], '(' .. ARGV[1], '+', 'COUNT', ARGV[2])
local at = redis.call('XREVRANGE', KEYS[1], ARGV[1], '-', 'COUNT', 1)[1]
return {info['entries-added'], info['length'], first, info['last-generated-id'], page,
        at and at[1] or false}
"""


class Sent(IntEnum):
    """How an event was sent to a target."""

    ALERT = 1
    """By itself, as provisional. Its verdict is still to come."""
    COVERED = 2
    """Only as part of a market event. Releases without episodes wrote this, and the next."""
    SHOCK = 3
    """Not an event's id but a bar, whose market event it was sent."""


class Cursor:
    """Reading moves it in memory, and `save` in Redis. After a crash it is where it was saved."""

    def __init__(self, redis: Redis, prefix: str, name: str) -> None:
        self.redis, self.prefix, self._name = redis, prefix, name
        self._stream = events_key(prefix)
        self._key, self._refused = f"{prefix}:notify:place:{name}", f"{prefix}:notify:refused"
        self._sent_key = f"{prefix}:notify:told:{name}"
        self._read = redis.register_script(_READ)
        self.entry, self.passed = "0-0", 0
        """The last entry that was read, and how many the stream had had by then."""
        self.behind = self.lost = 0
        """Entries still to read; and those that the cap took unread, until someone resets it."""
        self.sent: dict[str, Sent] = {}
        self.memory: bytes | None = None
        """A person's episodes, budget and unsent messages, as they stood at `entry`."""
        self._changed: set[str] = set()
        self._trail: deque[tuple[str, int]] = deque(maxlen=_TRAIL)
        """Earlier values of `entry` and `passed`."""

    async def load(self) -> None:
        """A target that is new starts at the stream's end."""
        saved: Any = await self.redis.hgetall(self._key)
        if int(saved.get(b"format", 0)) > CURSOR_FORMAT:
            raise InputError(f"the cursor of {self._name} was written by a newer release")
        if saved:
            self.entry, self.passed = saved[b"entry"].decode(), int(saved[b"passed"])
            self.memory = saved.get(b"memory")
            sent: Any = await self.redis.hgetall(self._sent_key)
            self.sent = {key.decode(): Sent(int(how)) for key, how in sent.items()}
        else:
            self.passed, _, _, last, *_ = await self._read([self._stream], ["0-0", 1])
            self.entry = last.decode() if last else "0-0"
            await self.save()

    async def read(self, count: int, wait: float) -> list[Entry]:
        """The next events. If there are none, it waits up to `wait` seconds for some."""
        idle = False
        if not self.behind and wait > 0:
            block = max(int(1000 * wait), 1)
            if idle := not await self.redis.xread({self._stream: self.entry}, 1, block):
                await check_writes(self.redis)  # A demoted primary would stay silent for ever.
        while True:
            added, length, first, _, page, at = await self._read(
                [self._stream], [self.entry, count]
            )
            if not at or at.decode() == self.entry:
                break
            await self._step_back()
        if page:
            self._trail.append((self.entry, self.passed))
        elif idle:
            return []
        if not page or first == page[0][0]:  # Our entry is gone, and perhaps others after it.
            before = added - length if page else added
            self.lost += max(before - self.passed, 0)
            self.passed = before
        self.passed += len(page)
        self.behind = max(added - self.passed, 1) if len(page) == count else 0
        self.entry = page[-1][0].decode() if page else self.entry
        return parse_entries((entry, dict(zip(f[::2], f[1::2], strict=True))) for entry, f in page)

    async def _step_back(self) -> None:
        """Our entry was a deposed primary's. Its successor may have other events before that id."""
        if self._trail:
            self.entry, self.passed = self._trail.pop()
            return
        entry = await minute_before(self.redis, self.prefix, self.entry)
        again: Any = await self.redis.xrange(self._stream, f"({entry}", self.entry)
        self.entry, self.passed = entry, max(self.passed - len(again), 0)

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
        cursor: dict[Any, Any] = {
            "format": CURSOR_FORMAT,
            "entry": self.entry,
            "passed": self.passed,
        }
        cursor |= {"memory": self.memory} if self.memory else {}
        changed = set(self._changed)
        kept = {key: int(self.sent[key]) for key in changed & self.sent.keys()}
        async with self.redis.pipeline(transaction=True) as pipeline:
            pipeline.hset(self._key, mapping=cursor)
            if kept:
                pipeline.hset(self._sent_key, mapping=kept)  # type: ignore[arg-type]
            if gone := changed - kept.keys():
                pipeline.hdel(self._sent_key, *gone)
            await pipeline.execute()
        self._changed -= changed

    async def keep_refused(self, events: Iterable[Event], cause: str, name: str) -> None:
        async with self.redis.pipeline(transaction=False) as pipeline:
            for event in events:
                fields: Any = {"target": name, "cause": cause, "event": event.to_json()}
                pipeline.xadd(self._refused, fields, maxlen=_MOST_REFUSED)
            await pipeline.execute()

"""The store's interface. Its readers and the partitions do not know which store they have."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from jumpwatch.detector.engine.market_events import Tally
from jumpwatch.detector.engine.market_returns import PagePart
from jumpwatch.detector.events import Event
from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.observability.metrics import Fault
from jumpwatch.detector.service.store.charts import ChartStore
from jumpwatch.detector.service.store.worker_reports import Report

PAGE = 250
START = "0-0"
"""The id before every entry."""
IDLE_WAIT = 2.0
MOST_REFUSED = 100_000
PROGRESS_FORMAT = CURSOR_FORMAT = 1
PIECE = 1 << 20
"""Checkpoints are stored in pieces of this size, so that no write is large."""
QUIET, LONGEST_WAIT = 0.3, 5.0
"""Seconds after a bar's last tally until it is decided: if all partitions are there, and if not."""
MOST_PAGES = 6000
"""Of a market's sums: 250 days of one-minute bars round the clock, in 9 MB."""
RETURNS_BYTES, FEWEST_PAGES = 1 << 25, 5
"""A market's returns are kept up to about that size, and for at least so many pages."""
MOST_LOGGED = {True: 5000, False: 10_000}
"""Lines of messages that were sent, and that were not, so that a flood of these spares those."""

decode_event = msgspec.json.Decoder(Event).decode


class Entry(NamedTuple):
    id: str
    """The millisecond in which it was stored, and a sequence number: 1726682400000-0."""
    event: Event
    warm_up: bool = False
    """It was found in the history from before its symbol was watched, and is sent to nobody."""


def entry_order(entry: str) -> tuple[int, int]:
    milliseconds, _, sequence = entry.partition("-")
    return int(milliseconds), int(sequence)


class EventStream(ABC):
    """Events in the order in which they were stored. Kinds from a later release are passed over."""

    @abstractmethod
    async def later(self, after: str) -> tuple[list[Entry], str]:
        """A page of events after an id, and the id to go on from. Waits `IDLE_WAIT` for one."""

    @abstractmethod
    async def earlier(
        self, before: str | None, count: int = PAGE
    ) -> tuple[list[Entry], str | None]:
        """A page of events, newest first, and the id to go on from; None at the stream's start."""

    @abstractmethod
    async def is_trimmed(self, entry: str) -> bool:
        """Whether a reader that stood at `entry` may have lost events to the cap.

        Ask after reading, since one write may pass the cap while the read waits.
        """

    async def rewound(self, entry: str) -> str | None:
        """Where a reader must go back to, if a failover has replaced its entry.

        Ask after reading, since the failover may come while the read waits.
        """
        return None

    async def follow_primary(self) -> None:  # noqa: B027
        """For a reader that has found nothing: make sure that it is not left on a replica."""

    async def newest(self) -> str:
        return (await self.earlier(None, 1))[1] or START

    async def follow(self, after: str) -> AsyncIterator[Entry]:
        """Every event after an id, and then each new one, for ever."""
        while True:
            entries, after = await self.later(after)
            for entry in entries:
                yield entry


class SavedCursor(NamedTuple):
    entry: str
    passed: int
    """How many entries the stream had had by then."""
    memory: bytes | None = None
    format: int = CURSOR_FORMAT


class Page(NamedTuple):
    """Some entries, and the stream as it stood when they were read."""

    ids: list[str]
    """Of all of them, those that are passed over too."""
    entries: list[Entry]
    added: int
    """How many entries the stream has ever had."""
    length: int
    oldest: str | None
    newest: str
    replaced: bool = False
    """The entry that they follow was a deposed primary's."""


class CursorStore(ABC):
    """Each target's place in the stream, by its name."""

    @abstractmethod
    async def load(self, name: str) -> tuple[SavedCursor | None, dict[str, int]]:
        """The cursor, and how each open alert was sent, by its id."""

    @abstractmethod
    async def save(
        self, name: str, cursor: SavedCursor, opened: Mapping[str, int], settled: Collection[str]
    ) -> None:
        """The cursor with the changes to its open alerts: all or nothing."""

    @abstractmethod
    async def standings(self, name: str) -> bytes | None:
        """Whether the target's addresses take their messages. The key has the format's number."""

    @abstractmethod
    async def save_standings(self, name: str, standings: bytes) -> None: ...

    @abstractmethod
    async def page(self, after: str, count: int) -> Page: ...

    @abstractmethod
    async def wait(self, after: str, seconds: float) -> bool:
        """Until there is an entry after this one. False if none came."""

    @abstractmethod
    async def keep_refused(self, events: Sequence[Event], cause: str, target: str) -> None: ...

    @abstractmethod
    def where(self, name: str) -> str:
        """Where a person's `memory` is, for a user who has to delete it."""

    async def step_back(self, cursor: SavedCursor) -> SavedCursor:
        """From an entry that was replaced, to a place before whatever took its place."""
        return cursor


class MarketPages(ABC):
    """What all symbols did. `engine/market_returns.py` has the formats."""

    @abstractmethod
    async def sums(self) -> dict[str, bytes]:
        """Those of all pages, by market."""

    @abstractmethod
    async def latest_sums(self, count: int) -> dict[str, dict[int, bytes]]:
        """Those of each market's last pages, oldest first. They change with each part added."""

    @abstractmethod
    async def returns(self, market: str, pages: Sequence[int]) -> dict[int, bytes]:
        """Of those pages that still have them."""


class ControlStore(ABC):
    """One document, which `control/state.py` reads."""

    where: str
    """For a user who has to delete it."""

    @abstractmethod
    async def load(self) -> bytes | None: ...

    @abstractmethod
    async def change(self, change: Callable[[bytes | None], bytes]) -> bytes:
        """Replace it with what `change` makes of it, with no other change in between."""


class LogEntry(NamedTuple):
    id: str
    sent: bool
    line: bytes


class MessageLog(ABC):
    """The newest lines, numbered as they come. `control/message_log.py` reads them."""

    @abstractmethod
    async def add(self, entries: Sequence[LogEntry]) -> None:
        """Each in place of any with its id."""

    @abstractmethod
    async def page(
        self, before: int | None, after: int, count: int, sent_only: bool = False
    ) -> list[tuple[int, bytes]]:
        """Lines between two numbers, each after its own, newest first."""


class Position(NamedTuple):
    """The last message that a state has taken in. The fingerprint recognises it again."""

    offset: int = -1
    fingerprint: int = 0


@dataclass(frozen=True)
class Claim:
    format: int
    """Of the progress that was found: 0 if there was none."""
    position: Position


class ClaimLost(Exception):
    """The store no longer agrees with what this worker holds of a partition."""

    def __init__(self, fault: Fault) -> None:
        self.fault = fault


@dataclass(frozen=True)
class Tallies:
    """A batch's part in market events, and in its markets' returns."""

    parts: Sequence[Tally] = ()
    live: Collection[str] = field(default_factory=frozenset)
    """The ids of the alerts that are not backlog."""
    caught_up: bool = True
    pages: Sequence[PagePart] = ()

    @property
    def reached(self) -> int | None:
        """The latest bar that is whole. With messages still unread, more of the last may follow."""
        latest = max((each.latest for each in self.parts if each.latest is not None), default=None)
        return latest if latest is None or self.caught_up else latest - 10**6


class PartitionStore(ABC):
    """A partition's progress. docs/failures.md has the protocol."""

    published = -1
    """No message at or below this offset has an event left to publish."""

    @abstractmethod
    async def claim(self) -> Claim:
        """Become its only writer, unless its format is newer."""

    @abstractmethod
    async def load_checkpoint(self) -> bytearray:
        """Empty if there is none."""

    @abstractmethod
    async def set_checkpoint_aside(self) -> str:
        """Keep a copy of a checkpoint that is about to be replaced unread, and say where."""

    @abstractmethod
    async def publish(
        self,
        offset: int,
        events: Sequence[bytes],
        rejected: Sequence[tuple[str, bytes]],
        tallies: Tallies | None = None,
    ) -> None:
        """Add everything that the messages up to `offset` led to, or nothing. Safe to repeat."""

    @abstractmethod
    async def save_checkpoint(self, data: bytearray, position: Position) -> None: ...

    async def check(self) -> None:  # noqa: B027
        """Raise `ClaimLost` if it has another writer now, or has lost what we wrote."""

    async def register(self, here: Sequence[str], gone: Sequence[str]) -> list[tuple[str, int]]:
        """Note its new and evicted symbols. Gives those last seen on another partition, with it."""
        return []


class Store(ABC):
    name: str
    """For the start of a sentence: `Redis at localhost:6379`."""
    errors: tuple[type[Exception], ...] = (OSError,)
    """What a call raises while the store fails."""
    events: EventStream
    cursors: CursorStore
    charts: ChartStore
    markets: MarketPages
    control: ControlStore
    messages: MessageLog

    @abstractmethod
    def partition(self, config: PipelineConfig, number: int) -> PartitionStore: ...

    @abstractmethod
    async def decide_markets(
        self, config: PipelineConfig, partitions: int, interval: str
    ) -> list[tuple[Event, bool]]:
        """Publish the market events that are due, once. Gives each with whether it is live."""

    @abstractmethod
    async def rejected(self, count: int) -> list[tuple[str, bytes]]:
        """The newest rejected messages, each after its reason."""

    @abstractmethod
    async def send_report(self, report: Report) -> None: ...

    @abstractmethod
    async def reports(self) -> list[Report]:
        """The latest of each live worker."""

    async def send_notifier_problems(self, texts: Sequence[str]) -> None:  # noqa: B027
        """For a notifier in a process of its own. They last as long as a worker's report."""

    async def notifier_problems(self) -> list[str]:
        return []

    async def demo_score(self) -> bytes | None:
        return None

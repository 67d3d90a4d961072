"""One person's lines for the log of messages, until they are saved."""

import hashlib
import time
from itertools import islice
from typing import NamedTuple

from jumpwatch.detector.events import episode_of
from jumpwatch.detector.service.control.message_log import Held, Line, add_lines
from jumpwatch.detector.service.store.base import Store
from jumpwatch.detector.times import SECOND, format_time
from jumpwatch.paging.held import HeldBack
from jumpwatch.paging.templates import Message, Templates

_AT_ONCE = 500


class _Unsent(NamedTuple):
    message: Message
    held: Held
    cause: str


class Logbook:
    """A line's id follows from its message, so what is done again after a kill is logged once."""

    def __init__(self, store: Store, target: str, templates: Templates) -> None:
        self._store, self._target, self._templates = store, target, templates
        self._unsaved: dict[str, Message | _Unsent | HeldBack] = {}
        """By what makes each one's id."""

    def sent(self, message: Message) -> None:
        self._unsaved[f"sent {message.key} {message.time} {message.title}"] = message

    def unsent(self, message: Message, held: Held, cause: str) -> None:
        self._unsaved[f"{held} {message.key} {message.time}"] = _Unsent(message, held, cause)

    def held_back(self, episode: HeldBack) -> None:
        """An episode has one line, which keeps up with it."""
        self._unsaved.pop(key := f"held {episode_of(episode.event)}", None)
        self._unsaved[key] = episode

    async def save(self) -> None:
        """Until none is left, since more may come meanwhile."""
        while some := list(islice(self._unsaved.items(), _AT_ONCE)):
            await add_lines(self._store, [self._line(*each) for each in some])
            for key, entry in some:
                if self._unsaved.get(key) is entry:
                    del self._unsaved[key]

    def _line(self, key: str, entry: Message | _Unsent | HeldBack) -> Line:
        if isinstance(entry, HeldBack):
            entry = _Unsent(entry.message(self._templates), entry.held, entry.cause)
        message, held, cause = entry if isinstance(entry, _Unsent) else (entry, None, None)
        return Line(
            time=format_time(message.time // SECOND * SECOND),
            target=self._target,
            title=message.title,
            body=message.body,
            changes=message.changes,
            facts=message.facts,
            episodes=message.episodes,
            held=held,
            reason=held and f"{held.replace('_', ' ')}: {cause}",
            logged=format_time(int(time.time()) * SECOND),
            id=hashlib.sha256(f"{self._target} {key}".encode(errors="replace")).hexdigest()[:24],
        )

"""One person's lines for the log of messages, until they are saved."""

import hashlib
import time

from jumpwatch.detector.service.control.message_log import Held, Line, add_lines
from jumpwatch.detector.service.store.base import Store
from jumpwatch.detector.times import SECOND, format_time
from jumpwatch.paging.templates import Message


class Logbook:
    """A line's id follows from its message, so what is done again after a kill is logged once."""

    def __init__(self, store: Store, target: str) -> None:
        self._store, self._target = store, target
        self._unsaved: dict[str, Line] = {}

    def sent(self, message: Message) -> None:
        self._add(message, f"sent {message.key} {message.time} {message.title}")

    def held(self, message: Message, held: Held, cause: str) -> None:
        """An episode has one line, which keeps up with it. A whole message has its own."""
        whole = f"{held} {message.time}" if held in ("quiet_hours", "refused") else "held"
        self._add(message, f"{whole} {message.key}", held, f"{held.replace('_', ' ')}: {cause}")

    def _add(
        self, message: Message, key: str, held: Held | None = None, reason: str | None = None
    ) -> None:
        name = hashlib.sha256(f"{self._target} {key}".encode(errors="replace")).hexdigest()[:24]
        self._unsaved.pop(name, None)
        self._unsaved[name] = Line(
            time=format_time(message.time // SECOND * SECOND),
            target=self._target,
            title=message.title,
            body=message.body,
            changes=message.changes,
            facts=message.facts,
            episodes=message.episodes,
            held=held,
            reason=reason,
            logged=format_time(int(time.time()) * SECOND),
            id=name,
        )

    async def save(self) -> None:
        """Until none is left, since more may come meanwhile."""
        while lines := list(self._unsaved.values()):
            await add_lines(self._store, lines)
            for line in lines:
                if self._unsaved.get(line.id) is line:
                    del self._unsaved[line.id]

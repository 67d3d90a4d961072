"""Tells a person once when the feed or a partition falls silent, and when the feed is back."""

from collections.abc import Iterator, Sequence

import msgspec

from jumpwatch.detector.service.store.worker_reports import (
    BY_THE_CLOCK,
    Report,
    open_incidents,
    silences,
)
from jumpwatch.detector.sessions.loading import shown_name
from jumpwatch.detector.times import SECOND
from jumpwatch.paging.templates import Message, Templates
from jumpwatch.paging.wording import as_text, sentence, span

_WORKERS_GONE_AFTER = 60 * SECOND
"""Longer than a restart."""
_NAMED = 10
_JUST_NOW = 5 * 60 * SECOND
"""The engine notices a silence of all symbols on their return, which takes a bar or two."""
_NO_CALM = "Until it is back, no message does not mean calm."


class FeedWatch(msgspec.Struct):
    silent: dict[str, tuple[int, float]] = {}
    """By calendar: since when, and the workers' own time of its last bar."""
    has_met_workers: bool = False
    workers_missed_at: int | None = None
    workers_gone: bool = False
    partitions: dict[str, str] = {}
    """For each partition that was told as silent, by its incidents' cause: since when."""
    back_at: int | None = None

    def has_just_told(self, now: int) -> bool:
        """That the feed is silent, or that it is back."""
        return bool(self.silent or (self.back_at and now - self.back_at < _JUST_NOW))

    def observe(self, workers: Sequence[Report], now: int, words: Templates) -> Iterator[Message]:
        """`workers` is empty if none reports, or the store is away."""
        yield from self._of_workers(bool(workers), now, words)
        yield from self._of_partitions(workers, now, words)
        for name, (since, last_bar) in list(self.silent.items()):
            # A close or a restart ends the count of silence too, but only a bar ends the silence.
            if _last_bar(workers, name) > last_bar:
                del self.silent[name]
                self.back_at = now
                line = f"Bars of {shown_name(name)} come again, after {span(now - since)}."
                yield words.notice("the feed is back", line, f"feed-{name}", now, urgent=False)
                return  # A worker that has no bar yet may still report the silence.
        for name, seconds in silences(workers).items():
            if name not in self.silent:
                self.silent[name] = now - seconds * SECOND, _last_bar(workers, name)
                line = f"No bar for {span(seconds * SECOND)} while {shown_name(name)} is open."
                if causes := [cause for worker in workers for cause in worker.waiting_for]:
                    line += f" Cause: {sentence(causes[0])}."
                yield words.notice("the feed is silent", f"{line} {_NO_CALM}", f"feed-{name}", now)

    def _of_partitions(
        self, workers: Sequence[Report], now: int, words: Templates
    ) -> Iterator[Message]:
        """The end needs no notice, since the engine publishes the incident once bars are back."""
        listed = open_incidents(workers).listed
        events = [e.event for e in listed if e.event.model == BY_THE_CLOCK and not e.muted]
        for event in events:  # The newest first.
            if event.time > self.partitions.get(cause := str(event.cause), ""):
                self.partitions[cause] = event.time
                names = sorted(as_text(each.symbol) for each in events if each.cause == cause)
                named = ", ".join(names[:_NAMED]) + " and more" * (len(names) > _NAMED)
                line = f"{cause.capitalize()}, while others go on: {named}. {_NO_CALM}"
                yield words.notice("part of the feed is silent", line, f"feed-{cause}", now)

    def _of_workers(self, present: bool, now: int, words: Templates) -> Iterator[Message]:
        since = self.workers_missed_at or now
        if present:
            if self.workers_gone:
                line = f"A worker reports again, after {span(now - since)}."
                yield words.notice("the detector is back", line, "workers", now, urgent=False)
            self.has_met_workers, self.workers_missed_at, self.workers_gone = True, None, False
        elif self.has_met_workers:
            self.workers_missed_at = since
            if now - since >= _WORKERS_GONE_AFTER and not self.workers_gone:
                self.workers_gone = True
                line = f"No worker has reported for {span(now - since)}, or Redis is away."
                yield words.notice("the detector is silent", f"{line} {_NO_CALM}", "workers", now)


def _last_bar(workers: Sequence[Report], name: str) -> float:
    return max((worker.last_bar_at.get(name, 0.0) for worker in workers), default=0.0)

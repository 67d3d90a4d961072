"""Starting and stopping the notifier, and its trial run."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.events import EVENT_FORMAT, Event, event_id
from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.service.observability.metrics import Problems
from jumpwatch.detector.service.store.base import Store
from jumpwatch.detector.service.tasks import stop_on_signals, until_one_ends
from jumpwatch.detector.times import SECOND, format_time
from jumpwatch.detector.web.server import serving
from jumpwatch.notify.bot.answers import Answers
from jumpwatch.notify.bot.poller import Bot, Poller, bots_of
from jumpwatch.notify.cursor import Cursor
from jumpwatch.notify.delivery import Delivery, deliver_events
from jumpwatch.notify.metrics import NotifyMetrics
from jumpwatch.notify.person import Person
from jumpwatch.notify.release_source import keep_fresh
from jumpwatch.notify.senders import Refused, Sender, Unavailable, Webhook
from jumpwatch.notify.services import Service, services_of
from jumpwatch.notify.targets import Target
from jumpwatch.paging.pager import Pager
from jumpwatch.paging.templates import Templates


@dataclass(frozen=True)
class Notifier:
    targets: Sequence[Target]
    templates: Templates
    to_topic: Callable[[str], Sender] | None
    """Makes the sender for a topic, if there is a Kafka."""
    charts: bool = True
    calendar: str | None = None
    """The file or URL from which the templates' releases are renewed."""
    greeting: Callable[[Target], tuple[str, str]] | None = None
    """The title and text that a person's new address gets first."""
    local_dashboard: bool = False
    """The templates' dashboard opens only on this machine."""
    bot: bool = False
    """The bots of Telegram's addresses answer commands."""

    async def run(
        self, opened: AbstractAsyncContextManager[Store], host: str, port: int | None
    ) -> None:
        """Follow the store until a signal comes."""
        stop, metrics = stop_on_signals(), NotifyMetrics(target.name for target in self.targets)
        await self.check()
        async with AsyncExitStack() as stack:
            store = await stack.enter_async_context(opened)
            if port is not None:
                await stack.enter_async_context(
                    serving(metrics.app(), host, port, "--metrics-port")
                )
            async with self.following(store, metrics) as jobs:
                await until_one_ends([stop.wait(), _report(store, metrics.problems), *jobs])
        log(logging.INFO, "stopped")

    async def check(self) -> None:
        """Raise `InputError` for an address that cannot be used. Nothing is sent."""
        async with self._senders() as senders:
            self._bots(senders)

    @asynccontextmanager
    async def following(
        self,
        store: Store,
        metrics: NotifyMetrics,
        caught_up: asyncio.Event | None = None,
        greeted: asyncio.Event | None = None,
    ) -> AsyncIterator[list[Coroutine[None, None, None]]]:
        """Gives the jobs that deliver. Each target has its own, so none waits for another.

        While `caught_up` is clear, people hear nothing, and then they get one digest.
        `greeted` is set once each new address has been tried. If nobody at all can be reached,
        a job raises `InputError` instead.
        """
        async with self._senders() as senders:
            deliveries = [Delivery(t, Cursor(store, t.name), metrics) for t in self.targets]
            people, programs = [], []
            for delivery, sender in zip(deliveries, senders, strict=True):
                target = delivery.target
                if isinstance(sender, list):
                    hello = self.greeting(target) if self.greeting else None
                    await delivery.load([each.name for each in sender], greet=bool(hello))
                    people.append(
                        Person(delivery, sender, self.templates, self.charts, caught_up, hello)
                    )
                else:
                    await delivery.load([target.name])
                    programs.append((delivery, sender))
            for delivery in deliveries:
                log(
                    logging.INFO, "following", target=delivery.target.name, at=delivery.cursor.entry
                )
            jobs = [job for person in people for job in person.jobs()]
            jobs += (deliver_events(*each) for each in programs)
            jobs += (delivery.standings.keep() for delivery in deliveries)
            answers = Answers(store, self.templates.zone)
            jobs += (Poller(bot, answers, metrics.problems).run() for bot in self._bots(senders))
            if greeted:
                jobs.append(_await_greetings(people, bool(programs), greeted))
            if self.calendar:
                zone = str(self.templates.zone) if self.templates.zone else None
                jobs.append(keep_fresh(self.templates.releases, self.calendar, zone))
            yield jobs
            with suppress(*store.errors):  # Then what was sent last may be sent again.
                for person in people:
                    await person.save()
                for delivery in deliveries:
                    await delivery.standings.save()

    async def test(self) -> dict[str, str | None]:
        """Send each address a sample, once. Gives each one's failure, or None."""
        sample = _sample()
        (message,) = Pager(self.templates, EventFilter()).replay([sample])

        async def tried(sending: Awaitable[None]) -> str | None:
            try:
                await sending
            except (Unavailable, Refused) as error:
                return str(error)
            return None

        async with self._senders() as senders:
            trials: dict[str, Awaitable[None]] = {}
            for target, sender in zip(self.targets, senders, strict=True):
                if isinstance(sender, list):
                    trials |= {each.name: each.send(message, set()) for each in sender}
                else:
                    trials[target.name] = sender.send([sample])
            failures = await asyncio.gather(*map(tried, trials.values()))
        return dict(zip(trials, failures, strict=True))

    @asynccontextmanager
    async def _senders(self) -> AsyncIterator[list[Sender | list[Service]]]:
        async with AsyncExitStack() as stack:
            senders = []
            for target in self.targets:
                senders.append(sender := self._sender(target))
                for each in sender if isinstance(sender, list) else [sender]:
                    stack.push_async_callback(each.close)
            yield senders

    def _bots(self, senders: Sequence[Sender | list[Service]]) -> list[Bot]:
        pairs = zip(self.targets, senders, strict=True)
        addresses = [(to, each) for to, own in pairs if isinstance(own, list) for each in own]
        return bots_of(addresses) if self.bot else []

    def _sender(self, target: Target) -> Sender | list[Service]:
        if target.channel == "webhook":
            return Webhook(target.address, self.templates)
        if target.channel == "to":
            return services_of(target.address, target.name, self.local_dashboard)
        if self.to_topic is None:
            raise InputError("--to-topic needs --kafka")
        return self.to_topic(target.address)


async def _await_greetings(
    people: Sequence[Person], has_programs: bool, greeted: asyncio.Event
) -> None:
    failures = [await courier.turned_away for person in people for courier in person.couriers]
    if failures and all(failures) and not has_programs:
        raise InputError(f"nobody would hear: {'; '.join(map(str, failures))}")
    greeted.set()
    await asyncio.Future()  # A job that ended would end the others.


async def _report(store: Store, problems: Problems) -> None:
    """For `status` and the workers' page."""
    while True:
        if problems.texts:
            with suppress(*store.errors):  # Whoever reads the stream reports that.
                await store.send_notifier_problems(problems.texts)
        await asyncio.sleep(1)


def _sample() -> Event:
    now = format_time(int(time.time() - 120) * SECOND)
    return Event(
        id=event_id("TEST", "2m", now, "jump"),
        kind="jump",
        status="provisional",
        symbol="TEST",
        time=now,
        interval="2m",
        price=103.0,
        log_return=0.0295588022,
        probability=0.99,
        scores={"local": 9.0},
        model="sample",
        version=EVENT_FORMAT,
        volume_ratio=12.0,
        rarity=60.0,
    )

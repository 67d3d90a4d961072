"""Polls Telegram for one bot's commands, and has those from its own chats answered."""

import asyncio
import logging
import re
import time
import traceback
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import aclosing
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.backoff import Backoff
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.service.observability.metrics import Problem, Problems
from jumpwatch.notify.bot.answers import COMMANDS, Answers, Command
from jumpwatch.notify.bot.telegram import Conflict, Post, Telegram, in_pieces
from jumpwatch.notify.senders import Refused, Unavailable
from jumpwatch.notify.services import Service
from jumpwatch.notify.standing import LASTING, Standing
from jumpwatch.notify.targets import Target

_FIRST_WAIT, _LONGEST_WAIT, _LONG_POLL = 0.5, 30.0, 45
"""A poll outlasts any wait, so that two programs which share a bot both keep failing, and tell."""
_TRIES = 6
_STALE_AFTER = 300
_COMMAND = re.compile(r"\s*/([a-z0-9_]{1,32})(?:@(\w+))?(?:\s+(.*))?", re.IGNORECASE | re.DOTALL)

Result = TypeVar("Result")


class _Recipient(NamedTuple):
    target: Target
    chat: int | str
    """Its id, or the @name of a group or channel."""
    topic: int | None


@dataclass
class Bot:
    plugin: Any
    recipients: list[_Recipient] = field(default_factory=list)

    def askers(self, post: Post) -> list[Target]:
        """The targets that send to its chat: those of its topic, if there are any."""
        chat = post.chat
        names = chat.id, chat.type != "private" and f"@{chat.username.lower()}"
        own = [each for each in self.recipients if each.chat in filter(None, names)]
        own = [each for each in own if each.topic == post.topic] or own
        return list({each.target.name: each.target for each in own}.values())


def bots_of(addresses: Iterable[tuple[Target, Service]]) -> list[Bot]:
    """One for each token, since Telegram lets only one program poll for it."""
    bots: dict[str, Bot] = {}
    for target, service in addresses:
        if (plugin := service.plugin).service_name != "Telegram":
            continue
        if not plugin.targets:  # Apprise would take whoever wrote to it, who may be a stranger.
            raise InputError(f"--bot needs the chat of {service.name}, as in tgram://TOKEN/CHAT")
        bots.setdefault(plugin.bot_token, Bot(plugin)).recipients += (
            _Recipient(target, chat.lower() if isinstance(chat, str) else chat, topic)
            for chat, topic in plugin.targets
        )
    if not bots:
        raise InputError("--bot needs a Telegram address: give --to tgram://TOKEN/CHAT")
    return list(bots.values())


class Poller:
    def __init__(self, bot: Bot, answers: Answers, problems: Problems) -> None:
        self._bot, self._answers, self._problems = bot, answers, problems
        self._name, self._username = f"the bot of {bot.recipients[0].target.name}", ""
        self._backoff, self._standing = Backoff(_FIRST_WAIT, _LONGEST_WAIT), Standing()

    async def run(self) -> None:
        """For ever, whatever happens: if it ended, so would the alerts."""
        log(logging.INFO, f"{self._name} is polling for commands")
        while True:
            try:
                async with aclosing(Telegram(self._bot.plugin)) as telegram:
                    await self._poll(telegram)
            except Exception as error:
                trace = traceback.format_exc().replace(self._bot.plugin.bot_token, "***")
                log(logging.ERROR, f"{self._name} failed, and starts again", traceback=trace)
                await asyncio.sleep(self._failed(Unavailable(type(error).__name__)))

    async def _poll(self, telegram: Telegram) -> None:
        """Posts are acted on only once the next poll has made Telegram forget them.

        So a kill may lose a command, which then has no answer, and repeats none. No offset is kept
        beyond that poll, since after a quiet week Telegram numbers its updates anew.
        """
        posts: list[Post] = []
        offset, wait = None, 0
        while True:
            try:
                new, offset = await telegram.updates(offset, wait)
            except (Unavailable, Refused) as error:
                # Only a long poll shows that a conflict is over.
                wait = _LONG_POLL if isinstance(error, Conflict) and not offset else 0
                await asyncio.sleep(self._failed(error))
                continue
            self._backoff.failures, self._standing = 0, Standing()
            self._show(None)
            await self._answer_all(telegram, posts)
            if wait and not offset:
                await asyncio.sleep(_FIRST_WAIT)  # In case a server answers without waiting.
            posts, wait = new, 0 if offset else _LONG_POLL

    def _failed(self, error: Unavailable | Refused) -> float:
        """Gives the seconds to wait."""
        text = f"{self._name} gets no commands: {error}"
        if not self._backoff.failures:
            log(logging.WARNING, f"{text}; retrying")
        self._standing.fail(text, LASTING * isinstance(error, Unavailable))
        asked = error.retry_after if isinstance(error, Unavailable) else 0.0
        if time.time() + asked >= self._standing.shown_from:
            self._show(text)
        return max(self._backoff.fail(), asked)

    def _show(self, text: str | None) -> None:
        if self._problems.set(Problem.BOT, self, text):
            log(logging.ERROR if text else logging.INFO, text or f"{self._name} answers again")

    async def _answer_all(self, telegram: Telegram, posts: Sequence[Post]) -> None:
        """In order. The stale commands of a chat share one answer."""
        stale: dict[tuple[int, int | None], list[Command]] = {}
        jobs: list[tuple[Post, Callable[[], Awaitable[list[str]]]]] = []
        for post in posts:
            if not (command := await self._command(telegram, post)):
                continue
            if time.time() - command.date < _STALE_AFTER:
                jobs.append((post, partial(self._answers.to, command)))
            elif command.name in COMMANDS and command.name != "start":
                if not (missed := stale.setdefault((post.chat.id, post.topic), [])):
                    jobs.append((post, partial(self._answers.to_stale, missed)))
                missed.append(command)
        for post, answer in jobs:
            for text in in_pieces(await answer()):
                await self._patiently(partial(telegram.reply, post, text))

    async def _command(self, telegram: Telegram, post: Post) -> Command | None:
        """In a group, one that we do not know may be another bot's."""
        if not (askers := self._bot.askers(post)):
            log(logging.DEBUG, f"{self._name} passes over a stranger", chat=post.chat.id)
            return None
        if post.forward_origin or not (match := _COMMAND.fullmatch(post.text)):
            return None
        name, addressee = match[1].lower(), match[2]
        if addressee:
            self._username = self._username or await self._patiently(telegram.own_name) or ""
            is_ours = addressee.lower() == self._username.lower()
        else:
            is_ours = name in COMMANDS or post.chat.type == "private"
        words, date = (match[3] or "").split(), post.date or int(time.time())
        return Command(name, words, askers, date) if is_ours else None

    async def _patiently(self, call: Callable[[], Awaitable[Result]]) -> Result | None:
        """It gives up, since a late answer is of little use, and other commands wait."""
        backoff = Backoff(_FIRST_WAIT, _LONGEST_WAIT)
        while True:
            try:
                return await call()
            except (Unavailable, Refused) as error:
                asked = error.retry_after if isinstance(error, Unavailable) else _STALE_AFTER
                wait = max(backoff.fail(), asked)
                if backoff.failures == _TRIES or wait >= _STALE_AFTER:
                    log(logging.ERROR, f"{self._name} could not answer: {error}")
                    return None
            await asyncio.sleep(wait)

"""One attempt to deliver a message through Apprise. No failure's text holds an address."""

import ast
import asyncio
import hashlib
import logging
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.web.server import is_loopback
from jumpwatch.notify.replies import quote_reply
from jumpwatch.notify.senders import Refused, Unavailable, is_passing
from jumpwatch.paging.templates import Message

_AFTER_TOO_MANY = 5.0
"""The least seconds to wait when a chat service answers 429."""
_MARKUP_ROOM = 8
"""Characters that Apprise may put around a title that it moves into the body."""
_DESKTOPS, _GENERIC = ("DBus", "GLib", "Gnome", "MacOSX", "Windows"), ("JSON", "XML", "Form")
# Apprise returns only success or failure. Its log is the one source of what tells a refusal from
# an outage, and of the service's reason. Where these match nothing, the message is retried.
_STATUS = re.compile(r".*(?:error=|user: \()([3-5][0-9]{2})(?:[0-9]{2})?\b", re.DOTALL)
"""The last in a warning, since the service's own words come before it. ntfy adds two digits."""
_REPLY = re.compile(r"Response Details:\s*(.+)", re.DOTALL)
_EXCEPTION = re.compile(r"[\w/ ]+ Exception: (?:.*\[(?:Errno|WinError) -?\d+\] (?=([^'\"]+)))?(.*)")


def _apprise() -> Any:
    try:
        import apprise
        import PIL  # noqa: F401
    except ImportError:
        raise InputError(
            "--to needs Apprise and Pillow: install jumpwatch's `notify` extra"
        ) from None
    for name in ("apprise", "urllib3"):  # They log addresses.
        logging.getLogger(name).handlers = [logging.NullHandler()]
        logging.getLogger(name).propagate = False
    logging.getLogger("apprise").setLevel(logging.DEBUG)  # At which it logs replies.
    return apprise


def services_of(address: str, name: str, local_dashboard: bool = False) -> list["Service"]:
    """A target's address may be a list of Apprise's.

    A `local_dashboard` opens only on this machine, so its links go to nothing that is elsewhere.
    """
    client = _apprise().Apprise(asset=_apprise().AppriseAsset(async_mode=False))
    if not client.add(address):
        raise InputError(f"Apprise cannot read the address of {name}: see its wiki for the form")
    plugins = list(client)
    names = [f"{name}#{n}" for n in range(1, len(plugins) + 1)] if len(plugins) > 1 else [name]
    return [Service(*each, address, local_dashboard) for each in zip(plugins, names, strict=True)]


class Service:
    """One address, which may have several recipients. Apprise blocks, so it has its own thread."""

    _opens_dashboard = True

    def __init__(self, plugin: Any, name: str, address: str, local_dashboard: bool) -> None:
        self.name, self.plugin, self._address = name, plugin, address
        self._opens_dashboard = not local_dashboard or _is_on_this_machine(plugin)
        self.takes_charts = bool(plugin.attachment_support)
        self._client = _apprise().Apprise(plugin, asset=plugin.asset)
        self._thread = ThreadPoolExecutor(1)
        # PagerDuty joins what has one key into one incident. A key in the address stands.
        self._needs_key = getattr(plugin, "dedup", "") is None
        plugin.overflow_mode = _apprise().OverflowMode.TRUNCATE

    def addressed(self, message: Message) -> Message:
        """Without a link that its recipients could not open."""
        return message if self._opens_dashboard else replace(message, link="")

    async def send(self, message: Message, heard: set[str], chart: bytes | None = None) -> None:
        """To the recipients that are not in `heard`. Those that take it are added."""
        loop = asyncio.get_running_loop()
        await loop.run_in_executor(self._thread, self._notify, message, heard, chart)

    def _notify(self, message: Message, heard: set[str], chart: bytes | None) -> None:
        recipients = self._track(heard)
        if self._needs_key:
            self.plugin.dedup = f"jumpwatch-{message.key}"
        picture = chart and _apprise().attachment.memory.AttachMemory(
            chart, "chart.png", "image/png"
        )
        title, body = self._fitted(self.addressed(message))
        kind = "warning" if message.urgent else "info"
        with self._client.notify(
            body, title, kind, body_format="text", attach=picture, log_level=logging.DEBUG
        ) as result:
            if result:
                return
            entries = [(entry.level, entry.message) for entry in result.logs()]
        failing = [str(n) for n, each in enumerate(recipients, 1) if each not in heard]
        several = len(recipients) == len(self.plugin) > 1
        raise self._failure(
            [text for level, text in entries if level in ("WARNING", "ERROR")],
            [text for level, text in entries if level == "DEBUG"],
            f" for recipient {', '.join(failing)} of {len(recipients)}" * several,
        )

    def _failure(self, warnings: list[str], details: list[str], who: str) -> Unavailable | Refused:
        """It is a refusal only if no recipient's failure may pass."""
        statuses = sorted({int(found[1]) for found in map(_STATUS.match, warnings) if found})
        errors = [found[1] or found[2] for found in map(_EXCEPTION.match, details) if found]
        replies = [_literal(found[1]) for found in map(_REPLY.match, details) if found]
        said = next(filter(None, (*replies, *errors, *warnings)), "")
        what = f"status {', '.join(map(str, statuses))}" if statuses else "no success"
        cause = f"{what} from {self.plugin.service_name}{who}"
        cause += f": {quote_reply(said, self._address)}" * bool(said)
        if errors or not statuses or any(map(is_passing, statuses)):
            return Unavailable(cause, _AFTER_TOO_MANY if 429 in statuses else 0.0)
        return Refused(cause)

    def _track(self, heard: set[str]) -> dict[str, None]:
        """Gives the recipients, as the plugin asks whether each has the message.

        Apprise remembers the answers only within one call, and takes none from outside. Without
        these two methods of ours, each retry for one recipient would repeat it for the others.
        """
        recipients: dict[str, None] = {}

        def is_delivered(key: Any, per_message: bool = False) -> bool:
            # It also asks about the message's pieces, by keys that hold a recipient's or none.
            is_piece = isinstance(key, tuple) and any(_digest(each) in recipients for each in key)
            if isinstance(key, str | int | tuple) and not is_piece:
                recipients[_digest(key)] = None
            return _digest(key) in heard

        def mark_delivered(key: Any, per_message: bool = False) -> None:
            heard.add(_digest(key))

        self.plugin.is_delivered, self.plugin.mark_delivered = is_delivered, mark_delivered
        return recipients

    def _fitted(self, message: Message) -> tuple[str, str]:
        """Within the service's limits. The last lines go first, and then the links, each whole."""
        plugin, title = self.plugin, message.title
        room, most_lines = plugin.body_maxlen, plugin.body_max_line_count or len(message.lines) + 3
        if plugin.title_maxlen <= 0 or plugin.overflow_amalgamate_title:
            room, most_lines = room - len(title) - _MARKUP_ROOM, most_lines - 1
        elif len(title) > plugin.title_maxlen:
            title = title[: plugin.title_maxlen + 1].rpartition(" · ")[0] or title
        for links in (message.links, message.links[:1]):
            for count in range(min(len(message.lines), most_lines - len(links)), -1, -1):
                if 0 < len(body := "\n".join([*message.lines[:count], *links])) <= room:
                    return title, body
        return "", message.title

    async def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)


def _is_on_this_machine(plugin: Any) -> bool:
    """Any other service on loopback, such as ntfy's or a mail server, passes messages on."""
    kind = type(plugin).__name__.removeprefix("Notify")
    return kind in _DESKTOPS or (kind in _GENERIC and is_loopback(plugin.host.strip("[]").lower()))


def _literal(logged: str) -> str:
    """Most plugins log a reply as Python writes bytes."""
    with suppress(ValueError, SyntaxError, AttributeError):
        if logged.startswith(("b'", 'b"')):
            return str(ast.literal_eval(logged).decode(errors="replace"))
    return logged


def _digest(key: Any) -> str:
    """A recipient's name may be a secret."""
    return hashlib.sha256(repr(key).encode(errors="replace")).hexdigest()[:12]

"""One attempt to deliver a message through Apprise. No failure's text holds an address."""

import asyncio
import hashlib
import logging
import re
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from jumpwatch.detector.errors import InputError
from jumpwatch.notify.senders import Refused, Unavailable, is_passing
from jumpwatch.paging.templates import Message

_AFTER_TOO_MANY = 5.0
"""The least seconds to wait when a chat service answers 429."""
_MARKUP_ROOM = 8
"""Characters that Apprise may put around a title that it moves into the body."""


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
    return apprise


def services_of(address: str, name: str) -> list["Service"]:
    """A target's address may be a list of Apprise's."""
    client = _apprise().Apprise(asset=_apprise().AppriseAsset(async_mode=False))
    if not client.add(address):
        raise InputError(f"Apprise cannot read the address of {name}: see its wiki for the form")
    plugins = list(client)
    numbered = len(plugins) > 1
    return [Service(each, f"{name}#{n}" if numbered else name) for n, each in enumerate(plugins, 1)]


class Service:
    """One address, which may have several recipients. Apprise blocks, so it has its own thread."""

    def __init__(self, plugin: Any, name: str) -> None:
        self.name, self._plugin = name, plugin
        self.takes_charts = bool(plugin.attachment_support)
        self._client = _apprise().Apprise(plugin, asset=plugin.asset)
        self._thread = ThreadPoolExecutor(1)
        # PagerDuty joins what has one key into one incident. A key in the address stands.
        self._needs_key = getattr(plugin, "dedup", "") is None
        plugin.overflow_mode = _apprise().OverflowMode.TRUNCATE

    async def send(self, message: Message, heard: set[str], chart: bytes | None = None) -> None:
        """To the recipients that are not in `heard`. Those that take it are added."""
        loop = asyncio.get_running_loop()
        await loop.run_in_executor(self._thread, self._notify, message, heard, chart)

    def _notify(self, message: Message, heard: set[str], chart: bytes | None) -> None:
        recipients = self._track(heard)
        if self._needs_key:
            self._plugin.dedup = f"jumpwatch-{message.key}"
        picture = chart and _apprise().attachment.memory.AttachMemory(
            chart, "chart.png", "image/png"
        )
        title, body = self._fitted(message)
        kind = "warning" if message.urgent else "info"
        with self._client.notify(body, title, kind, body_format="text", attach=picture) as result:
            if result:
                return
            warnings = " ".join(entry.message for entry in result.logs())
        failing = [str(n) for n, each in enumerate(recipients, 1) if each not in heard]
        who = f" for recipient {', '.join(failing)} of {len(recipients)}" * (len(recipients) > 1)
        # Apprise gives a reply's status only in its warnings, and none of its headers.
        statuses = [int(each) for each in re.findall(r"error=([3-5][0-9]{2})\b", warnings)]
        cause = f"status {', '.join(map(str, sorted(set(statuses))))}{who}"
        if not statuses:
            raise Unavailable(f"Apprise could not deliver{who}")
        if len(statuses) < len(failing) or any(map(is_passing, statuses)):
            raise Unavailable(cause, _AFTER_TOO_MANY if 429 in statuses else 0.0)
        raise Refused(cause)

    def _track(self, heard: set[str]) -> dict[str, None]:
        """Plugins ask before each recipient whether it has the message. Apprise itself remembers
        that only within one call. Gives the recipients, as they are asked about."""
        recipients: dict[str, None] = {}

        def is_delivered(key: Any, per_message: bool = False) -> bool:
            if isinstance(key, str | int):
                recipients[_digest(key)] = None
            return _digest(key) in heard

        def mark_delivered(key: Any, per_message: bool = False) -> None:
            heard.add(_digest(key))

        self._plugin.is_delivered, self._plugin.mark_delivered = is_delivered, mark_delivered
        return recipients

    def _fitted(self, message: Message) -> tuple[str, str]:
        """Within the service's limits. The last lines go first, and then the links, each whole."""
        plugin, title = self._plugin, message.title
        room, most_lines = plugin.body_maxlen, plugin.body_max_line_count or len(message.lines) + 3
        if plugin.title_maxlen <= 0 or plugin.overflow_amalgamate_title:
            room, most_lines = room - len(title) - _MARKUP_ROOM, most_lines - 1
        elif len(title) > plugin.title_maxlen:
            title = title[: plugin.title_maxlen + 1].rpartition(" · ")[0] or title
        for links in (message.links, message.links[:1]):
            for count in range(min(len(message.lines), most_lines - len(links)), -1, -1):
                if len(body := "\n".join([*message.lines[:count], *links])) <= room:
                    return title, body
        return "", message.title

    async def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)


def _digest(key: Any) -> str:
    """A recipient's name may be a secret."""
    return hashlib.sha256(repr(key).encode(errors="replace")).hexdigest()[:12]

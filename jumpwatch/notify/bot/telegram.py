"""Calls to Telegram's Bot API, one attempt each. No failure's text holds the token."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import aiohttp
import msgspec

from jumpwatch.detector.errors import InputError
from jumpwatch.notify.replies import quote_reply
from jumpwatch.notify.senders import PATIENCE, Refused, Unavailable, is_passing
from jumpwatch.replay.vendors.network import describe, new_session

_LONGEST_TEXT, _LONGEST_LINE = 4096, 1000
_LONGEST_RETRY_AFTER = 86400


class Conflict(Unavailable):
    """Another program polls for this bot, or it has a webhook."""


class Chat(msgspec.Struct):
    id: int
    type: str = "private"
    username: str = ""


class Post(msgspec.Struct):
    """A message to the bot. Telegram's names."""

    chat: Chat
    date: int | None = None
    text: str = ""
    message_thread_id: int | None = None
    is_topic_message: bool = False
    forward_origin: Any = None

    @property
    def topic(self) -> int | None:
        """A chain of replies has a thread's id too, but nothing can be sent to that."""
        return self.message_thread_id if self.is_topic_message else None


class _Update(msgspec.Struct):
    update_id: int
    message: Any = None
    channel_post: Any = None


class _Advice(msgspec.Struct):
    retry_after: float = 0.0


class _Reply(msgspec.Struct):
    ok: bool = False
    result: Any = None
    parameters: _Advice = msgspec.field(default_factory=_Advice)


class _User(msgspec.Struct):
    username: str


class Telegram:
    def __init__(self, plugin: Any) -> None:
        """The address, the token and the settings are those of Apprise's plugin."""
        self._url, self._token = f"{plugin.notify_url}{plugin.bot_token}/", plugin.bot_token
        self._patience = max(sum(plugin.request_timeout), PATIENCE)
        self._verify, self._session = bool(plugin.verify_certificate), new_session()

    async def updates(self, offset: int | None, wait: int) -> tuple[list[Post], int | None]:
        """New posts, and the offset that makes Telegram forget them. Edits are left out."""
        asked = {"offset": offset, "timeout": wait, "allowed_updates": ["message", "channel_post"]}
        updates, posts = await self._call("getUpdates", asked, list[_Update], wait), []
        for update in updates:
            with suppress(msgspec.ValidationError):
                posts.append(msgspec.convert(update.message or update.channel_post, Post))
        return posts, updates[-1].update_id + 1 if updates else None

    async def own_name(self) -> str:
        return str((await self._call("getMe", {}, _User)).username)

    async def reply(self, post: Post, text: str) -> None:
        """As plain text, since it gives no `parse_mode`."""
        to = {"chat_id": post.chat.id, "message_thread_id": post.topic}
        content = {"text": text, "link_preview_options": {"is_disabled": True}}
        await self._call("sendMessage", to | content, Any)

    async def _call(self, method: str, fields: dict[str, Any], kind: Any, wait: int = 0) -> Any:
        try:
            async with self._session.post(
                self._url + method,
                json={name: value for name, value in fields.items() if value is not None},
                timeout=aiohttp.ClientTimeout(total=wait + self._patience),
                ssl=self._verify,
                allow_redirects=False,
            ) as response:
                status, text = response.status, (await response.read()).decode(errors="replace")
        except InputError as error:  # Of the proxy's address.
            raise Refused(str(error)) from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise Unavailable(describe(error)) from None
        reply = _Reply()
        with suppress(ValueError, msgspec.ValidationError, RecursionError):
            if (reply := msgspec.convert(json.loads(text), _Reply)).ok:
                return msgspec.convert(reply.result, kind)
        # A success that cannot be read is not quoted: it may hold what people wrote.
        words = quote_reply(text, self._token) if status != 200 else "not the Bot API's answer"
        cause = f"status {status} from Telegram" + f": {words}" * bool(words)
        if status == 409:
            raise Conflict(cause)
        if status == 200 or is_passing(status):
            raise Unavailable(cause, min(reply.parameters.retry_after, _LONGEST_RETRY_AFTER))
        raise Refused(cause)

    async def aclose(self) -> None:
        await self._session.close()


def in_pieces(lines: Sequence[str]) -> Iterator[str]:
    """Texts within Telegram's limit, cut between lines. Beyond U+FFFF a character counts twice."""
    piece: list[str] = []
    for line in (each[:_LONGEST_LINE] for each in lines):
        if len("\n".join([*piece, line]).encode("utf-16-le", "replace")) > 2 * _LONGEST_TEXT:
            yield "\n".join(piece)
            piece = []
        piece.append(line)
    yield "\n".join(piece)

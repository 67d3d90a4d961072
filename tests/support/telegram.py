"""An imitation of Telegram's Bot API on loopback, for Apprise's own plugin and for the bot."""

import itertools
import json
import sys
import threading
import time
from email import message_from_bytes, policy

from tests.support.receivers import HttpReceiver

TOKEN = "7301234567:AAHs3cretXq9_Lw-Zp0vKd81mTbYcRfGu2E"
STARTED, OTHER, NOT_STARTED, UNKNOWN = 5550001, 5550002, 5550003, 5550004
GROUP, BOT_NAME = -1005550005, "JumpsBot"
CONFLICT = "Conflict: can't use getUpdates method while webhook is active"
NOT_FOUND = "Bad Request: chat not found"
FORBIDDEN = "Forbidden: bot can't initiate conversation with a user"

# It ends before the command starts, unless the plugin would really come to us.
_REDIRECTED = """
import sys, apprise
from apprise.plugins.telegram import NotifyTelegram
NotifyTelegram.notify_url = url = sys.argv.pop(1)
assert apprise.Apprise.instantiate("tgram://1:a/1").notify_url == url
from jumpwatch.cli import main
main()
"""


def address(*chats, token=TOKEN):
    """With patience for a busy machine."""
    return "/".join([f"tgram://{token}", *map(str, chats)]) + "?cto=99&rto=99"


class Telegram(HttpReceiver):
    def __init__(self):
        super().__init__()
        self.bot_url = f"{self.url.partition('/hooks')[0]}/bot"
        self.started, self.cut_off = [STARTED, OTHER, GROUP], set()
        """The chats that have pressed Start; and those whose connections break."""
        self.messages, self.calls, self.failures = [], [], {}
        """`failures` has, by method, the errors that its next calls get."""
        self.updates, self.numbers = [], itertools.count(7000)
        """Those that no poll has confirmed."""
        self._changed, self._polls = threading.Condition(), 0
        # A poller that is stopped hangs up, and the traceback would land in a later test's output.
        show = self._server.handle_error
        self._server.handle_error = lambda *request: (
            isinstance(sys.exception(), ConnectionError) or show(*request)
        )

    def __exit__(self, *_):
        self._updates()  # Ends a poll that still waits.
        super().__exit__()

    def write(self, text, chat=STARTED, kind="message", age=0, **more):
        """As a person. `chat` is an id, or Telegram's object."""
        if isinstance(chat, int):
            chat = {"id": chat, "type": "private" if chat > 0 else "supergroup"}
        post = {"chat": chat, "date": int(time.time()) - age, "text": text} | more
        with self._changed:
            self.updates.append({"update_id": next(self.numbers), kind: post})
            self._changed.notify_all()

    def fail(self, method, times, status, description, **parameters):
        self.failures[method] = [_error(status, description, **parameters)] * times

    def _updates(self, offset=0, timeout=0, allowed_updates=()):
        """A poll ends the one before it."""
        with self._changed:
            self.updates = [each for each in self.updates if each["update_id"] >= offset]
            self._polls = own = self._polls + 1
            self._changed.notify_all()
            self._changed.wait_for(lambda: self.updates or self._polls != own, timeout)
            if self._polls != own:
                return _error(409, "Conflict: terminated by other getUpdates request")
            return _result([each for each in self.updates[:100] if each["update_id"] >= offset])

    def command(self, *arguments):
        return [sys.executable, "-P", "-c", _REDIRECTED, self.bot_url, *map(str, arguments)]

    def texts(self, chat):
        return [text for to, text in self.messages if to == chat]

    def answer(self, path, headers, data):
        token, method = path.removeprefix("/bot").split("/")
        if token != TOKEN:
            return _error(401, "Unauthorized")
        fields = _form(headers, data) if method == "sendPhoto" else json.loads(data or "{}")
        self.calls.append((method, fields))
        if self.failures.get(method):
            return self.failures[method].pop()
        if method == "getMe":
            return _result({"id": 7301234567, "is_bot": True, "username": BOT_NAME})
        if method == "getUpdates" and fields:
            return self._updates(**fields)
        if method == "getUpdates":
            return _result([{"message": {"from": {"id": chat}}} for chat in self.started])
        if len(fields.get("text", "").encode("utf-16-le")) > 2 * 4096:
            return _error(400, "Bad Request: message is too long")
        chat = int(fields["chat_id"])
        if chat in self.cut_off:
            return 200, {"Content-Length": 9, "Connection": "close"}
        if chat not in self.started:
            return _error(400, NOT_FOUND) if chat == UNKNOWN else _error(403, FORBIDDEN)
        self.messages.append((chat, fields.get("text") or fields["caption"].decode()))
        return _result({"message_id": len(self.messages)})


def _form(headers, data):
    head = f"Content-Type: {headers['Content-Type']}\r\n\r\n".encode()
    parts = message_from_bytes(head + data, policy=policy.default).iter_parts()
    return {
        part.get_param("name", header="content-disposition"): part.get_payload(decode=True)
        for part in parts
    }


def _result(result):
    return 200, {}, json.dumps({"ok": True, "result": result})


def _error(status, description, **parameters):
    error = {"ok": False, "error_code": status, "description": description}
    return status, {}, json.dumps(error | ({"parameters": parameters} if parameters else {}))

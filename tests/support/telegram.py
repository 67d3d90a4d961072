"""An imitation of Telegram's Bot API on loopback, for Apprise's own plugin."""

import json
import sys
from email import message_from_bytes, policy

from tests.support.receivers import HttpReceiver

TOKEN = "7301234567:AAHs3cretXq9_Lw-Zp0vKd81mTbYcRfGu2E"
STARTED, OTHER, NOT_STARTED, UNKNOWN = 5550001, 5550002, 5550003, 5550004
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
        self.started, self.cut_off = [STARTED, OTHER], set()
        """The chats that have pressed Start; and those whose connections break."""
        self.messages = []

    def command(self, *arguments):
        return [sys.executable, "-P", "-c", _REDIRECTED, self.bot_url, *map(str, arguments)]

    def texts(self, chat):
        return [text for to, text in self.messages if to == chat]

    def answer(self, path, headers, data):
        token, method = path.removeprefix("/bot").split("/")
        if token != TOKEN:
            return _error(401, "Unauthorized")
        if method == "getUpdates":
            return _result([{"message": {"from": {"id": chat}}} for chat in self.started])
        fields = json.loads(data) if method == "sendMessage" else _form(headers, data)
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


def _error(status, description):
    return status, {}, json.dumps({"ok": False, "error_code": status, "description": description})

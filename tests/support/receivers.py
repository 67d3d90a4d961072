"""HTTP and SMTP servers on loopback, which note what they are sent."""

import json
import threading
import time
from contextlib import contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from jumpwatch.demo.processes import LOOPBACK
from tests.support.tools import free_port, module


class Post(NamedTuple):
    at: float
    status: int
    headers: dict
    body: dict


class HttpReceiver:
    """`reply` takes a request's JSON, and gives a status, headers, and perhaps a body."""

    def __init__(self):
        self.posts, self.reply, receiver = [], lambda body: (200, {}), self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def do_POST(self):
                data = self.rfile.read(int(self.headers["Content-Length"]))
                status, headers, *said = receiver.answer(self.path, self.headers, data)
                said = "".join(said).encode()
                self.send_response(status)
                for name, value in ({"Content-Length": len(said)} | headers).items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(said)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer((LOOPBACK, 0), Handler)
        place = f"{LOOPBACK}:{self._server.server_port}/hooks/s3cret-token"
        self.url, self.apprise = f"http://{place}", f"json://{place}"

    def answer(self, path, headers, data):
        reply = self.reply(body := json.loads(data))
        self.posts.append(Post(time.time(), reply[0], dict(headers), body))
        return reply

    @property
    def taken(self):
        return [post.body for post in self.posts if post.status == 200]

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


class WatchingPerson(HttpReceiver):
    """Keeps the greetings of `watch` apart from the `posts`."""

    def __init__(self):
        super().__init__()
        self.greetings = []

    def answer(self, path, headers, data):
        if "set to watch" not in (body := json.loads(data))["title"]:
            return super().answer(path, headers, data)
        if (reply := self.reply(body))[0] == 200:
            self.greetings.append(body)
        return reply


@contextmanager
def smtp_receiver():
    """Gives an Apprise address, and the list of mails."""
    mails, port = [], free_port()

    class Handler:
        async def handle_DATA(self, server, session, envelope):
            mails.append(message_from_bytes(envelope.content, policy=policy.default))
            return "250 OK"

    module("aiosmtpd")
    server = module("aiosmtpd.controller").Controller(Handler(), LOOPBACK, port)
    server.start()
    try:
        yield f"mailto://{LOOPBACK}:{port}?from=watch@example.org&to=desk@example.org", mails
    finally:
        server.stop()

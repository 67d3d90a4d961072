"""An HTTP server and an SMTP server on loopback, which note what they are sent."""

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
    """`reply` takes a request's JSON, and gives a status and headers."""

    def __init__(self):
        self.posts, self.reply, receiver = [], lambda body: (200, {}), self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status, headers = receiver.reply(body)
                receiver.posts.append(Post(time.time(), status, dict(self.headers), body))
                self.send_response(status)
                for name, value in (headers | {"Content-Length": 0}).items():
                    self.send_header(name, str(value))
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer((LOOPBACK, 0), Handler)
        place = f"{LOOPBACK}:{self._server.server_port}/hooks/s3cret-token"
        self.url, self.apprise = f"http://{place}", f"json://{place}"

    @property
    def taken(self):
        return [post.body for post in self.posts if post.status == 200]

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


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

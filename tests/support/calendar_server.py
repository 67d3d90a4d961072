"""A calendar of releases at a URL on loopback."""

import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from jumpwatch.demo.processes import LOOPBACK


class CalendarServer(ThreadingHTTPServer):
    """Answers with `status`, `headers` and `body`: bytes, or a function that yields them."""

    def __init__(self, body=b"", port=0, tls=None):
        super().__init__((LOOPBACK, port), _Handler)
        self.status, self.headers, self.body, self.asked = 200, {}, body, []
        self.url = f"http://{LOOPBACK}:{self.server_port}"
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.asked.append((self.path, self.headers["Authorization"]))
        self.send_response(server.status)
        for header in server.headers.items():
            self.send_header(*header)
        self.end_headers()
        with suppress(OSError):
            for part in server.body() if callable(server.body) else [server.body]:
                self.wfile.write(part)

    def log_message(self, *arguments):
        pass

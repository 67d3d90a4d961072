"""An HTTP proxy on loopback. Whatever host is asked for, it connects to that port on loopback.

So a server is given a name that nothing else resolves, and is reached only through the proxy.
"""

import asyncio
from base64 import b64encode
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlsplit

from jumpwatch.demo.processes import LOOPBACK
from jumpwatch.detector.service.tasks import cancel

HIDDEN = "vendor.invalid"


class Proxy:
    def __init__(self, login):
        self.url, self.asked, self.tasks = "", [], []
        """`asked` has the method and the target of each connection's first request."""
        self._login = login and b"Basic " + b64encode(login.encode())

    def accept(self, reader, writer):
        self.tasks.append(asyncio.create_task(self._serve(reader, writer)))

    async def _serve(self, reader, writer):
        try:
            head = await reader.readuntil(b"\r\n\r\n")
            method, target, _ = head.decode().split(" ", 2)
            self.asked.append((method, target))
            if self._login and self._login not in head:
                writer.write(b"HTTP/1.1 407 Login Required\r\nContent-Length: 0\r\n\r\n")
                return
            port = urlsplit(f"//{target}" if method == "CONNECT" else target).port
            far_reader, far_writer = await asyncio.open_connection(LOOPBACK, port)
            if method == "CONNECT":
                writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
            else:
                far_writer.write(head)
            await asyncio.gather(_pipe(reader, far_writer), _pipe(far_reader, writer))
        except (OSError, EOFError):
            pass
        finally:
            writer.close()


async def _pipe(reader, writer):
    try:
        with suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)
                await writer.drain()
    finally:
        writer.close()


@asynccontextmanager
async def proxying(login=None):
    """`login` is the `user:password` that it asks for."""
    proxy = Proxy(login)
    server = await asyncio.start_server(proxy.accept, LOOPBACK, 0)
    proxy.url = f"http://{LOOPBACK}:{server.sockets[0].getsockname()[1]}"
    try:
        yield proxy
    finally:
        server.close()
        await cancel(proxy.tasks)

"""Bars as other producers write them, and a schema registry that follows Confluent's API."""

import asyncio
import io
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from operator import itemgetter
from typing import NamedTuple

import fastavro
import numpy as np

from jumpwatch.demo.processes import LOOPBACK
from jumpwatch.detector.bars import CANDLE_COLUMNS
from jumpwatch.detector.service.decode.decoder import Decoder
from jumpwatch.detector.service.decode.schema_registry import Registry
from jumpwatch.detector.times import format_time

AVRO = {
    "type": "record",
    "name": "Bar",
    "fields": [
        {"name": "symbol", "type": "string"},
        {"name": "time", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "close", "type": ["null", "double"]},
        *({"name": name, "type": ["null", "double"], "default": None} for name in CANDLE_COLUMNS),
    ],
}
_PARSED = fastavro.parse_schema(AVRO)
_CONNECT = {
    "type": "struct",
    "optional": False,
    "fields": [
        {"type": kind, "optional": False, "field": name}
        for name, kind in {"symbol": "string", "time": "int64", "close": "double"}.items()
    ]
    + [{"type": "double", "optional": True, "field": name} for name in CANDLE_COLUMNS],
}


class Record(NamedTuple):
    value: bytes | None
    key: bytes | None = None
    timestamp: int = 0
    offset: int = 0
    headers: tuple = ()


def records(values):
    return [Record(value) for value in values]


def header(number):
    return b"\0" + number.to_bytes(4)


def avro(item, schema=_PARSED, number=1):
    fastavro.schemaless_writer(out := io.BytesIO(), schema, item)
    return header(number) + out.getvalue()


def _json(item):
    return json.dumps(item, separators=(",", ":")).encode()


def _plain(symbol, time, numbers):
    return _json({"symbol": symbol, "time": format_time(time * 10**6), **numbers})


def _trade(symbol, time, numbers):
    size = {"size": numbers["volume"]} if "volume" in numbers else {}
    return _json({"symbol": symbol, "timestamp": time, "price": numbers["close"], **size})


FORMATS = {
    "plain": _plain,
    "schema header": lambda *bar: header(2) + _plain(*bar),
    "Connect": lambda s, t, n: _json(
        {"schema": _CONNECT, "payload": {"symbol": s, "time": t, **n}}
    ),
    "Avro": lambda s, t, n: avro({"symbol": s, "time": t, **n}),
    "key and timestamp": lambda s, t, n: _json(n),
    "trades": _trade,
    "quotes": lambda s, t, n: _json({"symbol": s, "time": t, "bid": n["close"], "ask": n["close"]}),
}
"""Each makes a value of a symbol, milliseconds, and the bar's numbers by name."""


def written(name, bars):
    columns = {"close": bars.close} | bars.candle_columns()
    numbers = (
        dict(zip(columns, row, strict=True))
        for row in np.column_stack([*columns.values()]).tolist()
    )
    rows = zip(bars.symbol, (bars.time // 10**6).tolist(), numbers, strict=True)
    return [Record(FORMATS[name](*row), row[0].encode(), row[1]) for row in rows]


async def decoded(messages, registry=None, **options):
    decoder = Decoder(registry=registry and Registry(registry.url), **options)
    await asyncio.wait_for(decoder.prepare(messages), 30)
    return decoder(messages)


def outcomes(found):
    """For each message in turn, its bars as (symbol, time, close) or why it was refused."""
    bars = zip(found.bars.symbol, found.bars.time.tolist(), found.bars.close.tolist(), strict=True)
    placed = [*zip(found.origins, bars, strict=True), *found.refused]
    return [each for _, each in sorted(placed, key=itemgetter(0))] + [*found.ignored.elements()]


class SchemaRegistry(ThreadingHTTPServer):
    def __init__(self):
        super().__init__((LOOPBACK, 0), _Handler)
        self.url, self.down = f"http://{LOOPBACK}:{self.server_port}", False
        self.asked, self.soft_deleted, self.has_codes = [], set(), True
        self.pages = {
            "/subjects": ["bars-value"],
            "/schemas/ids/1": {"schema": json.dumps(AVRO)},
            "/schemas/ids/2": {"schema": "{}", "schemaType": "JSON"},
        }
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, (path, _, query) = self.server, self.path.partition("?")
        server.asked.append(path)
        hidden = path in server.soft_deleted and "deleted=true" not in query
        page = None if hidden else server.pages.get(path)
        self.send_response(503 if server.down else 200 if page else 404)
        self.end_headers()
        # An id is a Java int. Any other is not routed, and gets the web framework's own 404.
        by_id = re.fullmatch(r"/schemas/ids/(\d+)", path)
        routed = int(by_id[1]) < 2**31 if by_id else path.startswith(("/schemas/", "/subjects/"))
        code = 40403 if routed and server.has_codes else 404
        self.wfile.write(_json(page or {"error_code": code, "message": "Not found"}))

    def log_message(self, *_):
        pass

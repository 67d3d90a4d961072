"""Bars as other producers write them, and a schema registry that follows Confluent's API."""

import io
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import fastavro
import numpy as np

from jumpwatch.demo.processes import LOOPBACK
from jumpwatch.detector.bars import CANDLE_COLUMNS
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


class SchemaRegistry(ThreadingHTTPServer):
    def __init__(self):
        super().__init__((LOOPBACK, 0), _Handler)
        self.url, self.down = f"http://{LOOPBACK}:{self.server_port}", False
        self.pages = {
            "/schemas/ids/1": {"schema": json.dumps(AVRO)},
            "/schemas/ids/2": {"schema": "{}", "schemaType": "JSON"},
        }
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        page = self.server.pages.get(self.path)
        self.send_response(503 if self.server.down else 200 if page else 404)
        self.end_headers()
        self.wfile.write(_json(page or {"error_code": 40403, "message": "Schema not found"}))

    def log_message(self, *_):
        pass

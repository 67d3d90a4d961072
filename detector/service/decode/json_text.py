"""Parses JSON that anyone may have written, within limits of size and depth."""

import json
import re
from itertools import accumulate
from typing import Any

import msgspec

from jumpwatch.detector.bars import Reason

MAX_MESSAGE_BYTES = 512 * 1024
MAX_DEPTH = 64

_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+(?:"|\\?$)', re.DOTALL)


def past_limits(value: bytes) -> Reason | None:
    if len(value) > MAX_MESSAGE_BYTES:
        return Reason.TOO_LARGE
    if value.count(b"{") + value.count(b"[") > MAX_DEPTH:
        brackets = re.sub(rb"[^\[\]{}]+", b"", _STRING.sub(b"", value))
        if any(d > MAX_DEPTH for d in accumulate(1 if b in b"[{" else -1 for b in brackets)):
            return Reason.TOO_DEEP
    return None


def parse_json(value: bytes) -> Any:
    """None if it is not JSON. The second parser reads `NaN`, which is a problem of the price."""
    try:
        return msgspec.json.decode(value)
    except (msgspec.MsgspecError, ValueError, RecursionError):
        try:
            return json.loads(value.decode("utf-8-sig"))
        except (ValueError, RecursionError):
            return None


def all_flat(values: list[bytes]) -> bool:
    """Whether each begins with a brace, and has no other brace or bracket to open."""
    text, braced = b"".join(values), min(values)[:1] == max(values)[:1] == b"{"
    return braced and b"[" not in text and text.count(b"{") == len(values)

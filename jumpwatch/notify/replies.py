"""Quotes a service's reply as one short line. It is untrusted, and may echo the address."""

import html
import json
import re
import unicodedata
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

MOST_READ, _MOST_SHOWN = 4096, 200
_HIDDEN = "***"
_REASONS = "description", "message", "error_description", "detail", "error", "errors"
"""Where JSON replies have their reason."""
_ESCAPE = re.compile(r"\\+(?:u([0-9a-fA-F]{4})|x([0-9a-fA-F]{2})|(?=[/'\"]))")
_RUN = re.compile(r"[A-Za-z0-9+/_-]+=*")
_WORD = re.compile(r"[a-z]{,20}(?:[A-Z][a-z]{2,20})*|[A-Z]{,14}|[0-9]{,5}|.{,3}")


def quote_reply(reply: str, address: str) -> str:
    """No list of encodings is complete, so two rules hide secrets.

    Each part of the address goes. So does all that reads as no word or small number, such as
    base64, hex, or the start of a token.
    """
    with suppress(ValueError, RecursionError):
        reply = _reason(json.loads(reply)) or reply
    text = _unescaped(reply[:MOST_READ])
    for part in sorted(_parts(address), key=len, reverse=True):
        form = re.escape(part) if len(part) > 4 else rf"(?<![^\W_]){re.escape(part)}(?![^\W_])"
        text = re.sub(form, _HIDDEN, text, flags=re.IGNORECASE)
    if text.lstrip().startswith("<"):  # A web server's error page.
        text = re.sub(r"<[^>]*>?", " ", text)
    text = _RUN.sub(lambda run: run[0] if _is_words(run[0]) else _HIDDEN, text)
    line = " ".join(text.split())
    return line if len(line) <= _MOST_SHOWN else f"{line[: _MOST_SHOWN - 1]}…"


def _reason(value: Any) -> str:
    if isinstance(value, dict):
        value = [value.get(name) for name in _REASONS]
    if isinstance(value, list):
        return next(filter(None, map(_reason, value)), "")
    return value if isinstance(value, str) else ""


def _unescaped(text: str) -> str:
    """Without the escapes of URLs, HTML, JSON and Python, and without control characters."""
    for _ in range(3):  # They nest.
        text = html.unescape(unquote(text))
        text = _ESCAPE.sub(lambda found: chr(int(found[1] or found[2] or "0", 16)), text)
    text = unicodedata.normalize("NFKC", text)
    return "".join(each for each in text if each.isprintable() or each.isspace())


def _parts(address: str) -> set[str]:
    """All but its schemes, and the names of its parameters."""
    parts = re.split(r"\w+://|[?&][^=&/@]*=|[/:@?&,#]", address)
    return {piece for part in parts for piece in _unescaped(part).replace("+", " ").split()}


def _is_words(run: str) -> bool:
    return all(map(_WORD.fullmatch, re.split("[/_-]", run.removesuffix("="))))

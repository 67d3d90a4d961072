"""Symbols as files spell them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

_ENDINGS = r"(?i)(\.(csv|tsv|txt|jsonl?|ndjson|parquet|pq|feather|arrow|xlsx|gz|zip))+$"


def clean_symbol(text: str) -> str:
    """Accents composed, odd spaces made plain, and invisible marks removed."""
    if text.isascii():
        return text
    # In an ASCII locale, Python keeps the bytes of arguments and of files' names as surrogates.
    text = text.encode(errors="surrogateescape").decode(errors="replace")
    visible = "".join(each for each in text if unicodedata.category(each) != "Cf")
    return re.sub(r"[^\S\0-\x1f]+", " ", unicodedata.normalize("NFC", visible)).strip()


def stem_of(name: str) -> str:
    return re.sub(_ENDINGS, "", clean_symbol(name))


def as_symbol(text: str) -> str:
    return "".join(filter(str.isprintable, clean_symbol(text)))[:64] or "bars"


def symbol_in(name: str) -> str:
    """`SPY` for `SPY_1m_2024.csv.gz`; otherwise the name without its endings."""
    ticker = re.match(r"([A-Z^][A-Z0-9^=.-]*)[_ ][MHD]?\d", stem_of(name))
    return as_symbol(ticker[1] if ticker else stem_of(name))


def lookalike_notes(symbols: Iterable[str]) -> list[str]:
    spellings = defaultdict(list)
    for symbol in symbols:
        spellings[re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", symbol).casefold())].append(
            symbol
        )
    alike = [" and ".join(map(repr, each[:4])) for each in spellings.values() if len(each) > 1]
    if not alike:
        return []
    listed = "; ".join(alike[:5]) + (f"; and {len(alike) - 5:,} more" if len(alike) > 5 else "")
    return [f"these differ only in case or punctuation, and are judged apart: {listed}"]

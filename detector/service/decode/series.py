"""A message's symbol and venue as the name of a series, and back."""

from jumpwatch.detector.bars import (
    MAX_SYMBOL_LENGTH,
    series_name,
    split_series,
    valid_symbol,
    valid_venue,
)


def series_of(symbol: str, venue: object) -> str | None:
    """None if the venue is bad. A bad symbol stays as it is, for the engine to reject."""
    if venue is None or not valid_symbol(symbol):
        return symbol
    if not isinstance(venue, str):
        return None
    if symbol.endswith(f"@{(venue := venue.strip())}"):  # As a key may name it.
        return symbol
    return series_name(symbol, venue) if valid_venue(venue, symbol) else None


class SeriesNames(dict[tuple[str, str | None], str | None]):
    """`series_of` each symbol and venue, worked out once."""

    def __missing__(self, pair: tuple[str, str | None]) -> str | None:
        if len(self) > 500_000:
            self.clear()
        found = series_of(*pair)
        if found and len(pair[0]) + len(pair[1] or "") <= MAX_SYMBOL_LENGTH:  # Junk may be huge.
            self[pair] = found
        return found


def series_fields(series: str) -> dict[str, str]:
    symbol, venue = split_series(series)
    return {"symbol": symbol, "venue": venue} if venue else {"symbol": symbol}

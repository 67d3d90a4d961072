"""Which of a vendor's symbols to follow: by name, by pattern, or by turnover."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from jumpwatch.detector.bars import matches, valid_symbol
from jumpwatch.detector.errors import InputError
from jumpwatch.replay.vendors.listing import Listed, turnovers

_INCUMBENCY = 1.25
"""How many times a followed symbol's turnover another needs, to take its place in the top."""


def is_pattern(symbol: str) -> bool:
    return "*" in symbol or "?" in symbol


@dataclass(frozen=True)
class Selection:
    symbols: tuple[str, ...] = ()
    """Names and patterns."""
    top: int | None = None
    exclude: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.symbols and not self.top:
            raise InputError("name some symbols, or a pattern such as '*USDT', or give --top")
        for symbol in self.symbols:
            if not valid_symbol(symbol):
                raise InputError(f"{symbol!r} cannot be a symbol")

    @property
    def named(self) -> list[str]:
        return [symbol for symbol in dict.fromkeys(self.symbols) if not is_pattern(symbol)]

    @property
    def needs_listing(self) -> bool:
        return bool(self.top) or any(map(is_pattern, self.symbols))

    def admits(self, symbol: str) -> bool:
        """Whether the patterns let it in. Case plays no part in them."""

        def among(patterns: Sequence[str]) -> bool:
            return any(matches(symbol.upper(), pattern.upper()) for pattern in patterns)

        patterns = list(filter(is_pattern, self.symbols))
        return (among(patterns) if patterns else bool(self.top)) and not among(self.exclude)

    def choose(self, listing: Sequence[Listed], followed: Collection[str]) -> list[str]:
        """The top has each coin once, in its most traded pair."""
        if not self.top:
            return self._with_named(sorted(e.symbol for e in listing if self.admits(e.symbol)))
        incumbents, best = set(followed), dict[str, str]()
        ranked = sorted(
            (-turnover * (_INCUMBENCY if each.symbol in incumbents else 1), each.symbol, each.base)
            for each, turnover in turnovers(listing).items()
            if self.admits(each.symbol)
        )
        for _, symbol, coin in ranked:
            best.setdefault(coin or symbol, symbol)
        return self._with_named([*best.values()][: self.top])

    def carry_over(self, followed: Sequence[str]) -> list[str]:
        """Without a listing: those that were followed before, as far as they are still wanted."""
        named = self.named
        kept = [symbol for symbol in followed if symbol not in named and self.admits(symbol)]
        return self._with_named(kept[: self.top])

    def _with_named(self, symbols: Sequence[str]) -> list[str]:
        return list(dict.fromkeys([*self.named, *symbols]))

"""Symbols that a person has asked for, and of which no shock would be told."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

from jumpwatch.detector.engine.routing import Markets
from jumpwatch.detector.service.observability.metrics import Problem, Problems
from jumpwatch.replay.vendors.backfill import some_of


class Unheard:
    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self._causes: dict[str, str] = {}

    def add(self, causes: Mapping[str, str]) -> None:
        self._causes |= causes
        self._show()

    def remove(self, symbols: Iterable[str]) -> None:
        if [self._causes.pop(symbol) for symbol in self._causes.keys() & symbols]:
            self._show()

    def keep_only(self, symbols: Collection[str]) -> None:
        self.remove(self._causes.keys() - symbols)

    def observe(self, symbols: Iterable[str], markets: Markets) -> None:
        """These have had a live bar. It is over for those that are warmed up."""
        if due := self._causes.keys() & symbols:
            for engine in markets.engines.values():
                warm, rows = engine.warm(), engine.symbols.rows
                self.remove(name for name in due if name in rows and warm[rows[name]])

    def _show(self) -> None:
        by_cause = defaultdict(list)
        for symbol, cause in sorted(self._causes.items()):
            by_cause[cause].append(symbol)
        parts = [f"{some_of(symbols)}: {cause}" for cause, symbols in by_cause.items()]
        text = f"no alerts for {some_of(parts, 5, '; for ')}" if parts else None
        self._problems.set(Problem.SYMBOLS, None, text)

"""What a person has said of symbols since a feed was set up, to follow them or to leave them out.

The last word that fits a symbol decides. Where none fits, the feed's selection does.
"""

from collections.abc import Iterable, Mapping

from jumpwatch.detector.bars import matches
from jumpwatch.replay.vendors.selection import is_pattern


class Amendments:
    def __init__(self, words: Mapping[str, bool] | None = None) -> None:
        self.words = dict(words or {})
        """Names and patterns, oldest first, each with whether to follow it."""
        self.added = [word for word, follow in self.words.items() if follow]
        self.dropped = [word for word, follow in self.words.items() if not follow]
        self.named = [word for word in self.added if not is_pattern(word)]
        self.needs_listing = self.named != self.added
        self._names = {w.upper(): follow for w, follow in self.words.items() if not is_pattern(w)}
        self._patterns = list(filter(is_pattern, reversed(self.words)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Amendments) and [*self.words.items()] == [*other.words.items()]

    def follows(self, symbol: str, otherwise: bool) -> bool:
        """A name comes before any pattern, since `then` removes those that a pattern overrules."""
        by_patterns = (self.words[each] for each in self._patterns if fits(symbol, each))
        name = symbol.upper()
        return self._names[name] if name in self._names else next(by_patterns, otherwise)

    def then(self, words: Iterable[str], follow: bool) -> "Amendments":
        new = {word.upper(): word for word in words}
        patterns = list(filter(is_pattern, new))

        def stands(word: str) -> bool:
            covered = any(_covers(each, word) for each in patterns)
            return word.upper() not in new and not (covered and self.words[word] != follow)

        kept = {word: said for word, said in self.words.items() if stands(word)}
        return Amendments(kept | dict.fromkeys(new.values(), follow))


def fits(symbol: str, word: str) -> bool:
    return matches(symbol.upper(), word.upper())


def _covers(pattern: str, word: str) -> bool:
    """Whether it fits all that the word does. A `?` would take a `*` for one letter."""
    return fits(word, pattern) and not ("?" in pattern and "*" in word)

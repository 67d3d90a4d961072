"""Which calendar each symbol follows: `XNYS,*-USD=24/7,*.DE=XETR`."""

from dataclasses import dataclass

from jumpwatch.detector.bars import matches
from jumpwatch.detector.errors import InputError


@dataclass(frozen=True)
class Assignment:
    default: str | None
    patterns: tuple[tuple[str, str], ...] = ()
    """Each with its calendar. The first that matches counts."""

    @classmethod
    def parse(cls, text: str) -> "Assignment":
        """A pattern may hold a `=` of its own, as in `*=X=24/5`."""
        entries = [entry.rpartition("=") for entry in text.split(",")]
        if not all(
            name.strip() and (pattern.strip() or not sign) for pattern, sign, name in entries
        ):
            raise InputError(f"--calendar {text!r} must look like XNYS,*-USD=24/7,*.DE=XETR")
        bare = [name.strip() for _, sign, name in entries if not sign]
        if len(bare) > 1:
            raise InputError(
                f"--calendar has two defaults, {bare[0]} and {bare[1]}: give a pattern"
            )
        patterns = tuple((p.strip(), name.strip()) for p, sign, name in entries if sign)
        return cls(bare[0] if bare else None, patterns)

    def calendar_of(self, symbol: str) -> str | None:
        return next((name for each, name in self.patterns if matches(symbol, each)), self.default)

    def with_default(self, name: str) -> str:
        """As text, with `name` for the default if it has none."""
        return ",".join([self.default or name, *map("=".join, self.patterns)])

"""What was read from some files, folders and patterns, with one account of it all."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jumpwatch.replay.files.recording import Recording

_SHOWN_FILES, _SHOWN_CAUSES = 10, 10


@dataclass(frozen=True)
class DataSet:
    recordings: list[Recording]
    """One for each interval and kind of file."""
    files: list[Path]
    passed_over: dict[Path, str]
    """With the cause."""

    def __len__(self) -> int:
        return sum(map(len, self.recordings))

    @property
    def symbols(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.recordings for name in each.symbols))

    @property
    def differences(self) -> set[str]:
        """The symbols that are judged by differences."""
        return {name for each in self.recordings for name in each.adjustment.differences}

    def notes(self) -> list[str]:
        """On the files that were passed over."""
        return passed_over_notes(self.passed_over)

    def summary(self) -> dict[str, Any]:
        """That of the largest recording, with the totals. Each has its own under `groups`."""
        summary = max(self.recordings, key=len).summary()
        if len(self.files) > 1 or self.passed_over:
            passed_over = {str(path): cause for path, cause in sorted(self.passed_over.items())}
            summary |= {"files": len(self.files), "passed_over": passed_over}
        if len(self.recordings) > 1:
            summary |= {"file": f"{len(self.files):,} files", "bars": len(self)}
            summary |= {"symbols": len(self.symbols), "symbol_names": self.symbols[:20]}
            venues = [*dict.fromkeys(name for each in self.recordings for name in each.venues)]
            summary["venues"] = venues[:20] or None
            summary["groups"] = [each.summary() for each in self.recordings]
        return summary


def passed_over_notes(passed_over: dict[Path, str]) -> list[str]:
    """A line for each cause."""
    by_cause = defaultdict(list)
    for path, cause in sorted(passed_over.items()):
        by_cause[cause].append(str(path))
    notes = []
    for cause, paths in list(by_cause.items())[:_SHOWN_CAUSES]:
        more = f" and {len(paths) - _SHOWN_FILES:,} more" * (len(paths) > _SHOWN_FILES)
        notes.append(f"passed over {', '.join(paths[:_SHOWN_FILES])}{more}: {cause}")
    if rest := sum(map(len, list(by_cause.values())[_SHOWN_CAUSES:])):
        notes.append(f"passed over {rest:,} more, which `inspect --json` lists")
    return notes

"""Diagnoses a feed of which most bars cannot be judged, and names the remedy."""

from collections import Counter
from collections.abc import Mapping
from enum import StrEnum, auto

import numpy as np

from jumpwatch.detector.bars import Reason
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.outcome import Outcome
from jumpwatch.detector.jit import Array
from jumpwatch.detector.sessions.grid import Grid
from jumpwatch.detector.times import HOUR, SECOND, format_duration, format_time

_FEWEST, _REMEMBERED = 3, 12
"""Inputs. However slow the feed, that many of the last still count."""
_BEFORE_OPEN, _AFTER_CLOSE = 5.5 * HOUR, 4 * HOUR
_REMEDIES = {
    Reason.MISSING_FIELD: "say where the symbol, time and close are with --fields",
    Reason.BAD_JSON: "it reads JSON, and Avro with --schema-registry",
    Reason.NEEDS_SCHEMA: "they are Avro or Protobuf; for Avro, give the right --schema-registry",
    Reason.TOO_MANY_SYMBOLS: "raise --max-symbols, or add partitions",
    Reason.BAD_PRICE: "prices must be numbers above zero, unless you give --differences",
    Reason.BAD_VENUE: "a venue must be short text without @; see --fields venue=PATH",
    Reason.BAD_TIME: "times must be ISO 8601 or epoch stamps; see --fields",
    Reason.UNCLEAR_TIME: "name the time with --fields time=PATH, or Kafka's with time=@timestamp",
    Reason.TIME_OF_DAY: "send a timestamp, or a date with the time of day as text or with a schema",
    Reason.NEEDS_SCALE: "prices are Connect's decimals: set the converter's decimal.format=NUMERIC",
    Reason.APICURIO_HEADER: "have the producer write Confluent's prefix, not Apicurio's headers",
    Reason.REVISED: "for trades give --prices trades, and for unfinished bars --fields final=PATH",
}


class FeedProblem(StrEnum):
    COARSE_BARS = auto()
    OUTSIDE_HOURS = auto()
    LATE = auto()
    REJECTED = auto()
    IGNORED = auto()
    SYMBOL_ON_TWO_PARTITIONS = auto()


class Diagnosis:
    def __init__(self) -> None:
        self._total = 0.0
        self._counts: dict[FeedProblem, float] = {}
        self._advice: dict[FeedProblem, str] = {}

    def problems(self) -> dict[FeedProblem, str]:
        """If most inputs are lost, the chief cause with its remedy."""
        if self._total < _FEWEST or sum(self._counts.values()) <= self._total / 2:
            return {}
        worst = max(self._counts, key=self._counts.__getitem__)
        return {worst: self._advice[worst]}

    def fade(self, kept: float) -> None:
        kept = max(kept, min(_REMEMBERED / max(self._total, 1), 1))
        self._total *= kept
        self._counts = {problem: count * kept for problem, count in self._counts.items()}

    def observe_refusals(self, reasons: Mapping[Reason, int]) -> None:
        """Messages that held no bar."""
        self._total += sum(reasons.values())
        self._note_rejections(reasons)

    def observe(self, outcome: Outcome, inputs: int, config: EngineConfig, warm: bool) -> None:
        """`warm` says whether the engine has had bars to work with."""
        reasons = Counter(each.reason for each in outcome.rejections)
        self._total += inputs - reasons.pop(Reason.DUPLICATE, 0)
        if outside := reasons.pop(Reason.OUTSIDE_HOURS, 0):
            times = [
                each.time for each in outcome.rejections if each.reason == Reason.OUTSIDE_HOURS
            ]
            near = _in_extended_hours(np.array(times), config.grid)
            if near.all() and warm:  # A market's evening is no fault.
                self._total -= outside
            else:
                flag = (
                    "--extended-hours" if near.all() else "--calendar with their exchange, or 24/7"
                )
                first = format_time(times[0])
                advice = f"most bars lie outside {config.calendar} hours, as {first} does"
                self._note(
                    FeedProblem.OUTSIDE_HOURS,
                    outside,
                    f"{advice}: check their zone, or give {flag}",
                )
        if late := reasons.pop(Reason.LATE, 0):
            advice = "most bars are older than their symbol's last: send each symbol's in order"
            self._note(
                FeedProblem.LATE, late, f"{advice}, or use a new --group to judge old bars again"
            )
        self._note_rejections(reasons)
        for bars in outcome.bars:
            if coarse := int(np.count_nonzero(bars["stride"])):
                self._note(FeedProblem.COARSE_BARS, coarse, coarse_advice(bars["stride"], config))

    def _note_rejections(self, reasons: Mapping[Reason, int]) -> None:
        if reasons:
            worst = max(reasons, key=reasons.__getitem__)
            remedy = _REMEDIES.get(worst, "/api/rejected has examples")
            advice = f"most messages are rejected as {worst.label}: {remedy}"
            self._note(FeedProblem.REJECTED, sum(reasons.values()), advice)

    def _note(self, problem: FeedProblem, count: int, advice: str) -> None:
        self._counts[problem], self._advice[problem] = self._counts.get(problem, 0) + count, advice


def coarse_advice(strides: Array, config: EngineConfig) -> str:
    found = format_duration(int(np.quantile(strides[strides > 0], 0.5, method="lower")) * SECOND)
    return (
        f"most bars are {found} apart, so under --interval {config.interval} none can be a jump: "
        f"give --interval {found}"
    )


def _in_extended_hours(times: Array, grid: Grid) -> Array:
    if grid.calendar.round_the_clock:
        return np.zeros(len(times), bool)
    segments = grid.segments
    index = np.searchsorted(grid.closes, times).clip(1, len(segments) - 1)
    near: Array = (segments["open"][index] - times <= _BEFORE_OPEN) | (
        times - segments["close"][index - 1] <= _AFTER_CLOSE
    )
    return near

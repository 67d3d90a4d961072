"""Is a curve realistic? Its shape is judged, and so is its change from the last good curve."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
import numpy as np

from jumpwatch.curves.model import CurveModel, level, rolled
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.events import EVENT_FORMAT, Event, event_id
from jumpwatch.detector.jit import Array
from jumpwatch.detector.times import format_time

CHANGE_LIMIT = 4.0
"""A change this many times the recent ones is unrealistic."""
_MEMORY = 0.15
_BELIEVED_AFTER = 3
"""Sound shapes in a row that follow from each other. Then the market has moved, not the feed."""
_MOST_LEVEL_RATIO = 5.0
"""Beyond this a move is never believed: it is a wrong unit."""


class Memory(msgspec.Struct):
    """What is kept of one symbol's curves."""

    time: int = -(2**63)
    good: list[list[float]] = []
    """The last good ones, oldest first."""
    since_good: int = 0
    usual_change: float = 1.0
    doubted: list[float] | None = None
    doubted_run: int = 0


class Verdict(NamedTuple):
    score: float
    """Above 1, the curve is unrealistic."""
    filled: dict[str, float]
    curve: Array
    """With missing tenors filled in."""
    event: Event | None


@dataclass
class Checker:
    """Deterministic, and free of clocks and I/O, like the bars' engine."""

    model: CurveModel
    memories: dict[str, Memory] = field(default_factory=dict)

    def check(self, symbol: str, time: int, prices: Array) -> Verdict:
        description = self.model.description
        if len(prices) != len(description.tenors):
            raise InputError(
                f"the curve has {len(prices)} tenors, and the model {len(description.tenors)}"
            )
        memory = self.memories.setdefault(symbol, Memory())
        missing = np.isnan(prices)
        past = np.array(memory.good) if memory.good else None
        curve = self._filled(prices, missing, past) if missing.any() else prices
        reconstructed, size = self._reconstruct(curve, past), float(level(curve))
        span = float(curve.max() - curve.min()) / size
        scores = {
            "shape": float(level(curve - reconstructed)) / size / description.shape_limit,
            "flat": description.flat_limit / max(span, description.flat_limit / 100),
        }
        reference, change = reconstructed, memory.usual_change
        if past is not None:
            reference, change = self._change(past[-1], curve)
            change /= math.sqrt(memory.since_good + 1)
            scores["change"] = change / memory.usual_change / CHANGE_LIMIT
            if scores["change"] > 1 and self._borne_out(memory, curve, scores):
                scores["change"], memory.usual_change = 1.0, change / CHANGE_LIMIT
        score, reason = max(zip(scores.values(), scores, strict=True))

        memory.time, event = time, None
        filled = {description.tenors[at]: round(float(curve[at]), 6) for at in missing.nonzero()[0]}
        if score > 1:
            memory.since_good += 1
            expected = reference if reason == "change" or past is None else past[-1]
            event = self._event((symbol, time), curve, expected, scores, reason, filled)
        else:
            memory.good = [*memory.good, curve.tolist()][-description.design.window :]
            memory.since_good, memory.doubted, memory.doubted_run = 0, None, 0
            memory.usual_change += _MEMORY * (max(change, 1.0) - memory.usual_change)
        return Verdict(score, filled, curve, event)

    def _reconstruct(self, curve: Array, past: Array | None) -> Array:
        rows = np.empty((self.model.description.design.window + 1, len(curve)))
        rows[:] = curve
        if past is not None:
            rows[:-1] = past[0]
            rows[-1 - len(past) : -1] = past
        return self.model.compressor.reconstruct_last(rows)

    def _filled(self, prices: Array, missing: Array, past: Array | None) -> Array:
        """The model's curve, bent to meet the tenors that are there."""
        if missing.all():
            raise InputError("the curve has no prices")
        known, unknown = np.flatnonzero(~missing), np.flatnonzero(missing)
        curve, guess = prices.copy(), np.zeros(len(prices)) if past is None else past[-1]
        # The model draws the broad shape, and the last good curve lends its fine detail.
        detail = 0 if past is None else past[-1] - self._reconstruct(past[-1], past)
        for _ in range(6):
            curve[unknown] = guess[unknown] + np.interp(unknown, known, (prices - guess)[known])
            guess = self._reconstruct(curve, past) + detail
        return curve

    def _change(self, before: Array, curve: Array) -> tuple[Array, float]:
        """The curve before, rolled if that fits better, and how unusual the change from it is."""
        options = np.array([before, rolled(before)])
        white = (curve - options) @ self.model.whiten
        squares = (white * white).sum(axis=1)
        best = int(squares[1] < squares[0])
        size = min(float(level(before)), float(level(curve)))
        return options[best], min(math.sqrt(squares[best] / len(curve)) / size, 1e12)

    def _borne_out(self, memory: Memory, curve: Array, scores: dict[str, float]) -> bool:
        ratio = float(level(curve) / level(np.array(memory.good[-1])))
        sound = (
            max(scores["shape"], scores["flat"]) <= 1 and max(ratio, 1 / ratio) < _MOST_LEVEL_RATIO
        )
        follows = memory.doubted is not None and (
            self._change(np.array(memory.doubted), curve)[1] < CHANGE_LIMIT * memory.usual_change
        )
        memory.doubted = curve.tolist()
        memory.doubted_run = memory.doubted_run + 1 if follows else 1
        return sound and memory.doubted_run >= _BELIEVED_AFTER

    def _event(
        self,
        where: tuple[str, int],
        curve: Array,
        expected: Array,
        scores: dict[str, float],
        reason: str,
        filled: dict[str, float],
    ) -> Event:
        front = float(curve[0])
        move = math.log(front) - math.log(expected[0]) if min(front, expected[0]) > 0 else 0.0
        symbol, time = where[0], format_time(where[1])
        return Event(
            id=event_id(symbol, "1d", time, "curve"),
            kind="curve",
            status="confirmed",
            symbol=symbol,
            time=time,
            interval="1d",
            price=front,
            log_return=round(move, 10),
            probability=round(1 - 1 / (1 + scores[reason]), 4),
            scores={name: round(score, 4) for name, score in scores.items()},
            model=self.model.id,
            version=EVENT_FORMAT,
            reason=reason,
            tenors=[self.model.description.tenors[at] for at in self._at_fault(curve, expected)],
            filled=filled or None,
            curve=curve.round(6).tolist(),
            expected=expected.round(6).tolist(),
        )

    def _at_fault(self, curve: Array, expected: Array) -> list[int]:
        """The fewest tenors without which the change would be ordinary, found one by one."""
        change = (curve - expected) / level(expected)
        precision = self.model.whiten @ self.model.whiten
        found: list[int] = []
        while len(found) < min(3, len(curve) - 1):
            pull, weight = precision @ change, np.maximum(precision.diagonal(), 1e-9)
            found.append(int(np.argmax(pull**2 / weight)))
            column = precision[:, found[-1]]
            precision = precision - np.outer(column, column) / weight[found[-1]]
            if change @ precision @ change < len(curve) * CHANGE_LIMIT**2:
                return sorted(found)
        # More than a few: those that moved by at least a third as much as the furthest.
        return np.flatnonzero(np.abs(change) >= np.abs(change).max() / 3).tolist()

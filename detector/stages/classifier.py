"""The default detector: the networks and LM give each candidate a probability of being a jump."""

import math
from collections.abc import Callable

import numpy as np

from jumpwatch.detector.events import Status
from jumpwatch.detector.features import SCREEN, WARM_MOVES, WARM_RETURNS, Features
from jumpwatch.detector.jit import Array, kernel
from jumpwatch.detector.networks.calibration import calibrations, log_odds, part_scores
from jumpwatch.detector.sessions.grid import ADJACENT
from jumpwatch.detector.stages.base import (
    SUMMARY_FIELDS,
    VERDICT,
    BarScores,
    Detection,
    Findings,
    Stage,
    StageParameters,
    Timing,
)
from jumpwatch.detector.stages.candidates import (
    BAD_PRINT,
    CANDIDATES,
    FINAL,
    WAY_BACK,
    Evaluations,
    Queues,
    advance,
    open_alerts,
)
from jumpwatch.detector.state_spec import Arrays
from jumpwatch.detector.statistics.logistic import probability

RULED_OUT = -20.0
"""The log-odds given to a bad print, a routine bar, and the largest bar that the screen stops."""

_AT_ONCE = 1 << 10
_SCORES = "lm", "bilstm", "autoencoder", "local", "day", "trailing"
_SILENT, _ALERT, _CONFIRM, _FIND, _RETRACT = range(5)
_STATUSES: dict[int, tuple[Status, Timing]] = {
    _ALERT: ("provisional", Timing.AT_CLOSE),
    _CONFIRM: ("confirmed", Timing.FOLLOW_UP),
    _FIND: ("confirmed", Timing.LATE),
    _RETRACT: ("retracted", Timing.FOLLOW_UP),
}


class JumpClassifier(Stage):
    state = CANDIDATES

    def __init__(self, parameters: StageParameters) -> None:
        super().__init__(parameters)
        self._calibrations = [
            each
            for ranged in (False, True)
            for each in calibrations(parameters.model, self.method, ranged)
        ]
        self._buffers = Evaluations.empty(_AT_ONCE)
        self.observer: Callable[[Evaluations], None] | None = None
        """Shown a copy of the networks' inputs, so that training sees exactly what is served."""

    @property
    def warm_up(self) -> str:
        return f"{WARM_RETURNS} returns, {WARM_MOVES} of them not zero"

    def detect(self, state: Arrays, features: Features) -> Findings:
        findings, count = self._run(state, features, accepting=True), len(features.bars)
        findings.scores = BarScores(np.empty(count), np.zeros(count), np.zeros(count, bool))
        _score_screened(features.bars, findings.scores.score)
        return findings

    def open_alerts(self, state: Arrays) -> Array:
        return np.asarray(open_alerts(state).any(axis=1))

    def settle(self, state: Arrays, features: Features) -> Findings:
        return self._run(state, features, accepting=False)

    def forget_candidates(self, state: Arrays) -> None:
        state["queue"]["settled"] = state["queue"]["queued"]

    def _run(self, state: Arrays, features: Features, accepting: bool) -> Findings:
        look_ahead = self.parameters.model.manifest.architecture.look_ahead
        grid = self.parameters.grid
        queues = Queues(
            state["queue"],
            state["candidates"],
            look_ahead,
            grid.bars_per_day,
            grid.interval,
            accepting,
        )
        findings, start = Findings(), 0
        while start < len(features.bars):
            done, count = advance(queues, features.bars[start:], features.profiles, self._buffers)
            start += done
            if count:
                due = Evaluations(*(buffer[:count] for buffer in self._buffers))
                verdicts, statuses = self._verdicts(due), np.empty(count, np.int8)
                _choose_statuses(due.candidates, verdicts, state["alerted"], accepting, statuses)
                findings.verdicts.append(verdicts)
                findings.detections += self._detections(due.candidates, verdicts, statuses)
        return findings

    def compile(self) -> None:
        none = Evaluations.empty(0)
        alerted, statuses = self.state.blank(0)["alerted"], np.empty(0, np.int8)
        _choose_statuses(none.candidates, self._verdicts(none), alerted, True, statuses)

    def _verdicts(self, due: Evaluations) -> Array:
        if self.observer:
            self.observer(Evaluations(*(each.copy() for each in due)))
        candidates = due.candidates
        scores = part_scores(self.method, self.parameters.model, *due)
        verdicts = np.empty(len(candidates), VERDICT)
        for name in ("serial", "source", "row", "time"):
            verdicts[name] = candidates[name]
        occasion = candidates["occasion"]
        verdicts["final"] = (occasion == FINAL) | (occasion == BAD_PRINT)
        verdicts["bilstm"] = probability(scores["bilstm"]) if "bilstm" in scores else np.nan
        verdicts["autoencoder"] = scores.get("autoencoder", np.nan)
        which, logit = 2 * candidates["ranged"] + verdicts["final"], np.empty(len(candidates))
        exchange = not self.parameters.grid.calendar.round_the_clock
        for at in set(which.tolist()):
            found = log_odds(
                self._calibrations[at], scores, candidates["z"], exchange, candidates["trailing_z"]
            )
            np.copyto(logit, found, where=which == at)
        logit[(occasion == BAD_PRINT) | (occasion == WAY_BACK) | candidates["routine"]] = RULED_OUT
        verdicts["score"], verdicts["probability"] = logit, probability(logit)
        verdicts["jump"] = verdicts["probability"] >= self.parameters.threshold
        return verdicts

    def _detections(self, candidates: Array, verdicts: Array, statuses: Array) -> list[Detection]:
        chosen = np.flatnonzero(statuses)
        found, verdicts = candidates.take(chosen), verdicts.take(chosen)
        sizes = found["z"], found["day_z"], found["trailing_z"]
        shown = found["lm"], verdicts["bilstm"], verdicts["autoencoder"], *sizes
        detections, model = [], self.parameters.model.id
        for (place, time, close, move), candle, occasion, status, chance, values in zip(
            found[["cause", "time", "close", "return"]].tolist(),
            found[SUMMARY_FIELDS].tolist(),
            found["occasion"].tolist(),
            statuses[chosen].tolist(),
            verdicts["probability"].tolist(),
            np.column_stack(shown).round(4).tolist(),
            strict=True,
        ):
            scores = {name: v for name, v in zip(_SCORES, values, strict=True) if not math.isnan(v)}
            cause = "bad_print" if occasion == BAD_PRINT else "second_look"
            reason, (word, timing) = cause if status == _RETRACT else None, _STATUSES[status]
            verdict = word, chance, scores, model, reason
            detections.append(
                Detection(place, time, close, move, "jump", *verdict, timing=timing, candle=candle)
            )
        return detections


@kernel
def _score_screened(bars: Array, scores: Array) -> None:
    """Each bar's score unless a verdict replaces it. It still ranks bars by their size."""
    for at in range(len(bars)):
        bar = bars[at]
        tested = bar["warm"] and bar["after"] == ADJACENT
        scores[at] = RULED_OUT + min(abs(bar["z"]) - SCREEN, 0.0) if tested else math.nan


@kernel
def _choose_statuses(
    candidates: Array, verdicts: Array, alerted: Array, accepting: bool, statuses: Array
) -> None:
    """What each evaluation publishes, given what the candidate's first one did."""
    for at in range(len(candidates)):
        row, place, jump = candidates[at]["row"], candidates[at]["place"], verdicts[at]["jump"]
        if not verdicts[at]["final"]:
            alerted[row, place] = jump
            statuses[at] = _ALERT if jump else _SILENT
        elif alerted[row, place]:
            statuses[at] = _CONFIRM if jump else _RETRACT
        else:
            statuses[at] = _FIND if jump and accepting else _SILENT

"""Stage three: score the candidates, decide, and word the events."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from detector.compiled import Array, kernel
from detector.engine.config import EngineConfig
from detector.engine.measurement import BAD_PRINT, FIRST_LOOK, SCREEN
from detector.engine.methods import METHODS, log_odds, part_scores
from detector.errors import InputError
from detector.events import Event, EventMaker, Status
from detector.networks.model import Model, Part
from detector.sessions.grid import ADJACENT, FIRST, LUNCH, MISSING, OVERNIGHT, WEEKEND
from detector.statistics.gaps import gap_probability, possible_split
from detector.statistics.lee_mykland import critical_value
from detector.statistics.logistic import probability

VERDICT = np.dtype(
    [
        *((name, "i8") for name in ("serial", "source", "row", "time")),
        *((name, "f8") for name in ("score", "probability", "bilstm", "autoencoder")),
        ("final", "?"),
        ("jump", "?"),
    ],
    align=True,
)
"""One look at one bar. `serial` counts the bars that the engine has emitted."""

RULED_OUT = -20.0
"""The log-odds given to a bad print, and to the largest bar that the screen stops."""

_SILENT, _PROVISIONAL, _CONFIRMED, _RETRACTED = range(4)
_STATUSES: dict[int, Status] = {
    _PROVISIONAL: "provisional",
    _CONFIRMED: "confirmed",
    _RETRACTED: "retracted",
}
_GAP_REASONS = {MISSING: "missing_bars", LUNCH: "lunch", OVERNIGHT: "overnight", WEEKEND: "weekend"}

Sourced = tuple[int, Event]
"""An event, after the position in its batch of the bar that caused it."""


class Judge:
    """Applies one method and one model."""

    def __init__(self, config: EngineConfig, model: Model) -> None:
        self.method = METHODS[config.method]
        self._config, self._model = config, model
        self._event = EventMaker(config.interval, model.id)
        # Under a series method, only looks that an earlier method left pending come here.
        name = "combined" if self.method.series else config.method
        self._scoring, calibrations = METHODS[name], model.manifest.verdicts.get(name)
        if not calibrations or any(c.weights.keys() - {*self._scoring.parts} for c in calibrations):
            raise InputError(f"the model {model.id} has no verdict for the method {config.method}")
        self._calibrations = calibrations
        if self.method.textbook:
            self.look_ahead = 0
            self.screen = critical_value(config.grid.bars_per_day, config.alpha)
        elif self.method.series:
            self.look_ahead, self.screen = 0, math.inf
        else:
            self.look_ahead = model.manifest.architecture.look_ahead
            self.screen = 0.0 if config.score_all else SCREEN

    def unscreened_scores(self, bars: Array) -> Array:
        """The score of each bar if it gets no verdict; NaN if it cannot be judged."""
        if self.method.textbook or self.method.series:
            scores: Array = bars["score"] if self.method.series else np.abs(bars["lm"])
            return scores
        judged = bars["warm"] & (bars["after"] == ADJACENT)
        return np.where(judged, RULED_OUT + np.minimum(np.abs(bars["z"]) - SCREEN, 0), np.nan)

    def scores(self, looks: Array, windows: Array, contexts: Array) -> dict[Part, Array]:
        """It touches no state, so any thread may call it."""
        return part_scores(self._scoring, self._model, looks, windows, contexts)

    def jumps(
        self, looks: Array, scores: dict[Part, Array], alerted: Array, symbols: Sequence[str]
    ) -> tuple[Array, list[Sourced]]:
        """The verdict of each look, and the events that follow from them."""
        verdicts = np.empty(len(looks), VERDICT)
        for name in ("serial", "source", "row", "time"):
            verdicts[name] = looks[name]
        verdicts["final"] = looks["look"] != FIRST_LOOK
        verdicts["bilstm"] = probability(scores["bilstm"]) if "bilstm" in scores else np.nan
        verdicts["autoencoder"] = scores.get("autoencoder", np.nan)
        first, second = (log_odds(each, scores, looks["z"]) for each in self._calibrations)
        logit = np.where(verdicts["final"], second, first)
        logit[looks["look"] == BAD_PRINT] = RULED_OUT
        verdicts["probability"] = probability(logit)
        if self.method.textbook:
            verdicts["score"], verdicts["jump"] = np.abs(looks["lm"]), True
        else:
            verdicts["score"] = logit
            verdicts["jump"] = verdicts["probability"] >= self._config.threshold

        statuses = np.empty(len(looks), np.int8)
        _statuses(looks, verdicts, alerted, statuses)
        told = np.flatnonzero(statuses)
        if not len(told):
            return verdicts, []
        networks = {name: verdicts[name] for name in ("bilstm", "autoencoder")}
        shown = {"lm": looks["lm"], **networks, "local": looks["z"]}
        columns = [np.round(values[told], 4).tolist() for values in shown.values()]
        events = []
        for (source, time, close, move, look), status, chance, *values in zip(
            looks[["source", "time", "close", "return", "look"]][told].tolist(),
            statuses[told].tolist(),
            verdicts["probability"][told].tolist(),
            *columns,
            strict=True,
        ):
            reason = "bad_print" if look == BAD_PRINT else "second_look"
            event = self._event(
                "jump",
                _STATUSES[status],
                (symbols[source], time, close, move),
                chance,
                {name: v for name, v in zip(shown, values, strict=True) if not math.isnan(v)},
                reason if status == _RETRACTED else None,
            )
            events.append((source, event))
        return verdicts, events

    def gaps(self, bars: Array, symbols: Sequence[str]) -> Iterator[Sourced]:
        """An event for each unusual move across a gap. A split needs no warm-up to be seen."""
        after = bars["after"]
        across = np.flatnonzero((after != ADJACENT) & (after != FIRST))
        if not len(across):
            return
        chances = gap_probability(bars["z"][across])
        unusual = chances >= self._config.threshold
        told = unusual | (~bars["warm"][across] & (np.abs(bars["return"][across]) > 0.3))
        columns = bars[["source", "time", "close", "return", "z", "after"]][across[told]].tolist()
        for (source, time, close, move, z, kind), chance in zip(
            columns, chances[told].tolist(), strict=True
        ):
            bar, split = (symbols[source], time, close, move), possible_split(move)
            reason = "possible_split" if split else _GAP_REASONS[kind]
            if not math.isnan(z):
                scores = {"gap": round(z, 4)}
                yield source, self._event("gap", "confirmed", bar, chance, scores, reason, split)
            elif split:
                yield source, self._event("gap", "confirmed", bar, 1.0, {}, reason, split)


@kernel
def _statuses(looks: Array, verdicts: Array, alerted: Array, statuses: Array) -> None:
    """What each look publishes, given what the first look at the same bar published."""
    for at in range(len(looks)):
        look, jump = looks[at], verdicts[at]["jump"]
        if look["look"] == FIRST_LOOK:
            alerted[look["row"], look["place"]] = jump
            statuses[at] = _PROVISIONAL if jump else _SILENT
        elif jump:
            statuses[at] = _CONFIRMED
        else:
            statuses[at] = _RETRACTED if alerted[look["row"], look["place"]] else _SILENT

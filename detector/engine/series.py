"""Runs the series methods on completed bars, and words their events."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from detector.compiled import Array
from detector.engine.config import EngineConfig
from detector.engine.methods import METHODS
from detector.engine.verdicts import Sourced
from detector.errors import InputError
from detector.events import EventMaker
from detector.networks.fitted import Fitted
from detector.series.regime import mark_periods
from detector.sessions.grid import ADJACENT, MISSING


class SeriesStage:
    def __init__(self, name: str, config: EngineConfig, fitted: Sequence[Fitted]) -> None:
        method = METHODS[name]
        own = next((each for each in fitted if each.description.family == method.family), None)
        if method.family and own is None:
            raise InputError(
                f"--method {name} learns from your bars: give --model with a folder from "
                f"`jumpwatch train --method {name}`, or use `scan --train-until DATE`"
            )
        if own and own.description.interval != config.interval:
            trained_on = own.description.interval
            raise InputError(
                f"the model {own.id} is for {trained_on} bars: give --interval {trained_on}"
            )
        assert method.series
        self._name, self._main = name, name == config.method
        self._method = method.series(own, config.threshold)  # type: ignore[arg-type]
        self._event = EventMaker(config.interval, own.id if own else name)
        self.state = self._method.state

    def run(
        self, state: Mapping[str, Array], bars: Array, symbols: Sequence[str]
    ) -> Iterator[Sourced]:
        """The engine's main method also fills in the bars' `score`, `probability` and `flag`."""
        regime = self._name == "regime"
        # A period spans holidays and outages, whose moves count as one bar of their usual size.
        used = np.flatnonzero(bars["after"] <= (MISSING if regime else ADJACENT))
        returns = bars["return"][used] / np.sqrt(bars["span"][used])
        names = [symbols[source] for source in bars["source"][used].tolist()]
        judged = self._method.judge(state, bars["row"][used], returns, names)
        if regime:
            bars["regime"][used] = judged.flag
            mark_periods(state["regime.disturbed"].copy(), bars)
        if self._main:
            bars["score"][used], bars["probability"][used] = judged.score, judged.probability
            bars["flag"][used] = judged.flag
            bars["flag"] = bars["regime"] if regime else bars["flag"]
        for at in np.flatnonzero(judged.flag).tolist():
            fields = ["source", "time", "close", "return", "lm", "regime"]
            source, time, close, move, lm, disturbed = bars[used[at]][fields].item()
            scores = {self._name: round(float(judged.score[at]), 4)}
            scores |= {} if regime or math.isnan(lm) else {"lm": round(lm, 4)}
            reason = ("start" if disturbed else "end") if regime else None
            bar, chance = (names[at], time, close, move), float(judged.probability[at])
            yield (
                source,
                self._event(
                    "regime" if regime else "jump", "confirmed", bar, chance, scores, reason
                ),
            )

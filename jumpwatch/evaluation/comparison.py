"""Methods side by side on the same labelled bars."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.statistics.lee_mykland import critical_value
from jumpwatch.evaluation.measures import Estimate, Predictions
from jumpwatch.progress import progress
from jumpwatch.replay.markets.simulation import LabelledBars
from jumpwatch.scanning.scan import Scan

_BLOCK = 1000
"""Bars of one symbol that the bootstrap keeps together, since errors come in clusters."""


@dataclass(frozen=True)
class Result:
    name: str
    predictions: Predictions
    estimates: dict[str, Estimate]

    def summary(self) -> dict[str, Any]:
        truth = self.predictions.truth
        measures = {name: estimate._asdict() for name, estimate in self.estimates.items()}
        return {"bars": len(truth), "jumps": int(truth.sum()), **measures}


def labelled_scores(chunks: Sequence[LabelledBars], engine: Engine, warm_up: int) -> pd.DataFrame:
    """The scores of the bars past each symbol's warm-up, with `truth` and a bootstrap `block`."""
    scan = Scan(engine, keep_scores=True)
    jumps = []
    for chunk in chunks:
        scan.push(chunk.bars)
        jumps += [(scan.symbols[symbol], time) for symbol, time in chunk.jumps()]
    scan.finish()
    frame = pd.DataFrame(scan.scores())
    frame["truth"] = pd.MultiIndex.from_frame(frame[["symbol", "time"]]).isin(jumps)
    frame["number"] = frame.groupby("symbol").cumcount() - warm_up
    frame = frame[frame["number"] >= 0]
    if not frame["truth"].any():
        raise InputError(
            f"no jump lies past the first {warm_up:,} bars: use more, or less --warm-up"
        )
    return frame.assign(block=frame.groupby([frame["symbol"], frame["number"] // _BLOCK]).ngroup())


def compare(
    chunks: Sequence[LabelledBars],
    engines: Sequence[Engine],
    warm_up: int,
    resamples: int,
    steps: bool = False,
) -> list[Result]:
    """A result for each engine. `steps` adds the stages that lead from LM to the last verdict."""
    found: dict[str, Predictions] = {}
    with progress("Evaluating", len(engines)) as advance:
        for engine in engines:
            config, frame = engine.config, labelled_scores(chunks, engine, warm_up)
            column = {name: frame[name].to_numpy() for name in frame.columns}
            final = found[config.method] = Predictions(
                column["truth"],
                column["jump"] > 0,
                column["score"],
                column["block"],
                column["probability"],
            )
            if steps and config.method == "combined":
                size = np.abs(column["local"])
                critical = critical_value(config.grid.bars_per_day, config.alpha)
                first = {"flag": column["alert"] > 0, "score": column["first_score"]}
                found["first look"] = replace(final, **first, probability=None)
                found["local σ alone"] = replace(
                    final, flag=size > critical, score=size, probability=None
                )
            advance(1)
    results = [Result(name, each, each.estimates(resamples)) for name, each in found.items()]
    return sorted(results, key=lambda result: result.estimates["mcc"].value)

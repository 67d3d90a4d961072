"""Every method on the same markets, by accuracy and cost: `python -m benchmarks.methods`."""

import time

from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.stages.methods import METHODS
from jumpwatch.evaluation.comparison import compare
from jumpwatch.evaluation.planting import resampled
from jumpwatch.replay.markets.simulation import Simulation
from jumpwatch.shipped import load_model
from jumpwatch.training.series import train_series

_LEARN, _TEST = 4000, 8000
"""Bars of each symbol. Methods that learn get the first ones, which are not scored."""


def main() -> None:
    model, results = load_model(), dict.fromkeys(METHODS, "")
    ranks, rates = dict.fromkeys(METHODS, 0.0), {}
    for market, settings in (("bates", {"jumps_per_year": "60"}), ("realistic", {})):
        run = Simulation(market=market, symbols=15, bars=_LEARN + _TEST, seed=11, settings=settings)
        chunks = list(run.chunks(run.symbols * _LEARN))
        history = resampled([chunks[0].bars], EngineConfig(), model)
        families = {method.family for method in METHODS.values() if method.family}
        fitted = {family: train_series(family, history, "2m", epochs=2) for family in families}
        for name, method in METHODS.items():
            own = [fitted[method.family]] if method.family else []
            engine = Engine(EngineConfig(method=name), model, own)
            engine.compile()
            began = time.perf_counter()
            engine.push(chunks[0].bars[:30_000])
            rates[name] = 30_000 / (time.perf_counter() - began)
            (result,) = compare(chunks, [Engine(engine.config, model, own)], _LEARN, 200)
            mcc, ranking = result.estimates["mcc"], result.estimates["ap"]
            results[name] += (
                f" {mcc.value:.2f} ({mcc.low:.2f} to {mcc.high:.2f}) | {ranking.value:.2f} |"
            )
            ranks[name] = mcc.value
    print("| Method | Bates: MCC | AP | Realistic: MCC | AP | Time a bar, `lm` = 1 |")
    print("|---|---|---|---|---|---|")
    for name in sorted(METHODS, key=ranks.__getitem__, reverse=True):
        print(f"| `{name}` |{results[name]} {rates['lm'] / rates[name]:,.1f} |")


if __name__ == "__main__":
    main()

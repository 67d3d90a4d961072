"""Which design checks curves best: `python -m benchmarks.curve_designs FILE DATE`.

Each trains on the curves before DATE, and checks the later ones with faults planted in them.
"""

import sys
from pathlib import Path

import numpy as np

from jumpwatch.curves.checking import Checker
from jumpwatch.curves.compression import smape
from jumpwatch.curves.design import Design
from jumpwatch.curves.faults import UNTOUCHED, plant_faults
from jumpwatch.curves.files import read_curves
from jumpwatch.curves.model import train_curves

_DESIGNS = {
    "The defaults": Design(),
    **{f"`--k {k}`": Design(k=k) for k in (1, 2, 3)},
    "`--scaling normalise`": Design(scaling="normalise"),
    "`--scaling log-returns`": Design(scaling="log-returns"),
    "`--window 5`": Design(window=5),
    "`--smooth`": Design(smooth=True),
    "`--method ae`": Design(method="ae"),
    "`--method vae`": Design(method="vae"),
    "`--method aae`": Design(method="aae"),
}


def main(path: str, date: str) -> None:
    curves = read_curves(Path(path))[0]
    early = curves.time < np.datetime64(date, "ns").astype(np.int64)
    later = curves[~early].complete()
    planted = [plant_faults(later, 0.15, seed) for seed in range(5)]
    faulty = np.concatenate([np.array(labels) != UNTOUCHED for _, labels in planted])
    print("| Design | Faults caught | Untouched days flagged | SMAPE |\n|---|---|---|---|")
    for name, design in _DESIGNS.items():
        model, flags = train_curves(curves[early], design), []
        for each, _ in planted:
            checker = Checker(model)
            flags += [checker.check("", *row).score > 1 for row in enumerate(each.prices)]
        reconstructed = model.compressor.reconstruct(later.prices)
        error = smape(reconstructed, later.prices[: len(reconstructed)]).mean()
        caught, false = np.array(flags)[faulty].mean(), np.array(flags)[~faulty].mean()
        print(f"| {name} | {caught:.1%} | {false:.2%} | {error:.4f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

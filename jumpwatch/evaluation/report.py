"""Results as a table and as plots."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

from jumpwatch.detector.errors import InputError
from jumpwatch.evaluation.comparison import Result
from jumpwatch.evaluation.dated_events import DatedResult
from jumpwatch.replay.files.writer import output_file

_MEASURES = ("sns", "spc", "f1", "bm", "gm", "mcc", "ap", "ece")
_LISTED_MISSES = 30


def table(results: Sequence[Result]) -> str:
    """Two lines for each result: its measures, and their 95% intervals."""
    truth = results[0].predictions.truth
    lines = [
        f"{len(truth):,} bars, {truth.sum():,} jumps; under each value, its 95% interval",
        " " * 14 + "".join(f"{name.upper():>16}" for name in _MEASURES),
    ]
    for result in results:
        values, intervals = f"{result.name:<14}", " " * 14
        for name in _MEASURES:
            if estimate := result.estimates.get(name):
                digits = 5 if name == "spc" else 3
                values += f"{estimate.value:>16.{digits}f}"
                intervals += f"{estimate.low:.{digits}f}-{estimate.high:.{digits}f}".rjust(16)
        lines += [values, intervals]
    return "\n".join(lines)


def dated_table(result: DatedResult, differences: bool = False) -> str:
    small = f", without {result.small:,} that hardly moved the price" if result.small else ""
    lines = [
        f"{result.cases:,} events in {result.bars:,} bars{small}",
        f"{'':<22}{'told at the close':>19}{'kept':>8}{'alerts in 1,000 bars':>23}",
        *(
            f"{name:<22}{each['told']:>19.1%}{each['kept']:>8.1%}{each['rate']:>23.2f}"
            for name, each in result.methods.items()
        ),
        "",
        f"missed {len(result.misses):,}" + (", the largest first" if result.misses else ""),
    ]
    if result.misses:
        lines.append(f"{'line':>6}  {'time':<21} {'symbol':<10} {'change':>8} {'in σ':>6}  verdict")
    for miss in result.misses[:_LISTED_MISSES]:
        chance, move = miss["probability"], miss["return"]
        change = f"{move:+.4g}" if differences else f"{math.expm1(move):+.2%}"
        verdict = "an ordinary gap" if math.isnan(chance) else f"probability {chance:.2f}"
        lines.append(
            f"{miss['line']:>6}  {miss['time']:<21} {miss['symbol']:<10} "
            f"{change:>8} {miss['size']:>6.1f}  "
            + (f"retracted, {verdict}" if miss["retracted"] else verdict)
        )
    if len(result.misses) > _LISTED_MISSES:
        lines.append("--format json lists them all")
    return "\n".join(lines)


def plotter(path: Path) -> Callable[[Sequence[Result]], None]:
    """Checks first that plotting can work, so that a long evaluation is not wasted."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("--plot needs Matplotlib: install jumpwatch's `plots` extra") from None
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot must end in .png, .svg or .pdf, not {path.name!r}")

    def draw(results: Sequence[Result]) -> None:
        figure = Figure(figsize=(11, 4.6), layout="constrained")
        ranking, calibration = figure.subplots(1, 2)
        calibration.plot([0, 1], [0, 1], ":", color="grey")
        for result in reversed(results):
            precision, recall = result.predictions.precision_recall()
            label = f"{result.name} (AP {result.estimates['ap'].value:.3f})"
            (line,) = ranking.plot(recall, precision, label=label)
            if result.predictions.probability is not None:
                stated, observed, _ = result.predictions.reliability()
                calibration.plot(stated, observed, "o-", color=line.get_color())
        ranking.set(xlabel="Recall", ylabel="Precision", title="Ranking", ylim=(0, 1.02))
        figure.legend(*ranking.get_legend_handles_labels(), loc="outside right center")
        calibration.set(xlabel="Stated probability", ylabel="Share of jumps", title="Calibration")
        with output_file(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)

    return draw

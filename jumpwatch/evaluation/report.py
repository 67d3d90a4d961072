"""Results as a table and as plots."""

from collections.abc import Callable, Sequence
from pathlib import Path

from detector.errors import InputError
from jumpwatch.evaluation.comparison import Result
from replay.files.writer import output_file

_MEASURES = ("sns", "spc", "f1", "bm", "gm", "mcc", "ap", "ece")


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

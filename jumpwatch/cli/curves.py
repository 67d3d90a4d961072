"""The curve commands. Each imports its own tools, so that listing commands loads none."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from detector.errors import InputError
from detector.times import DAY, format_time, nanoseconds
from jumpwatch.cli import options as o
from jumpwatch.cli.files import reading_options
from jumpwatch.cli.markets import moment
from jumpwatch.printing import FORMATS, EventPrinter
from replay.files.options import ReadOptions

if TYPE_CHECKING:
    from jumpwatch.curves.files import Curves


@click.group()
def curves() -> None:
    """Catch unrealistic futures curves, and simulate realistic ones.

    \b
    Examples:
      jumpwatch curves train wti.csv --until 2016-01-01 --out wti_model
      jumpwatch curves check wti.csv --model wti_model
      jumpwatch curves simulate wti.csv --days 250 --faults 0.05 --out made_up.csv
    """


def read(path: Path, given: o.Options) -> "Curves":
    from jumpwatch.curves.files import read_curves

    found, notes = read_curves(path, o.build(ReadOptions, given))
    o.note(
        f"{path.name}: {len(found):,} curves, tenors {found.tenors[0]!r} to {found.tenors[-1]!r}"
    )
    for note in notes:
        o.note(f"{path.name}: {note}")
    return found


@curves.command()
@click.argument("file", type=o.INPUT)
@click.option("--out", help="The folder to write the model to.", type=o.FOLDER, required=True)
@click.option("--method", type=click.Choice(["pca", "ae", "vae", "aae"]), default="pca")
@click.option(
    "--k", "-k", help="Numbers kept for each curve.", type=click.IntRange(1, 4), default=4
)
@click.option(
    "--scaling",
    type=click.Choice(["standardise", "normalise", "log-returns"]),
    default="standardise",
)
@click.option("--window", help="Curves squeezed together.", type=click.IntRange(1, 60), default=1)
@click.option("--smooth", help="Savitzky-Golay smoothing of what is redrawn.", is_flag=True)
@click.option("--until", help="Use only the curves before this date.")
@click.option("--seed", type=click.IntRange(0, 2**31 - 1), default=0)
@reading_options
def train(file: Path, out: Path, **given: Any) -> None:
    """Learn what a file's curves, and their daily changes, look like."""
    from jumpwatch.curves.compression import Design
    from jumpwatch.curves.model import train_curves

    found = read(file, given)
    if given["until"]:
        found = found[found.time < nanoseconds(moment(given["until"], "--until"))]
    if left_out := len(found) - len(found.complete()):
        o.note(f"left out {left_out:,} curves with missing tenors")
    model = train_curves(
        found, Design(**{name: given[name] for name in Design.__struct_fields__}), given["seed"]
    )
    model.save(out)
    o.note(f"wrote {model.id} to {out}")


@curves.command()
@click.argument("file", type=o.INPUT)
@click.option("--model", help="A folder that `curves train` wrote.", type=o.FOLDER, required=True)
@click.option("--format", type=click.Choice(FORMATS), default="table")
@click.option(
    "--out", help="Write the curves with missing tenors filled, and a score.", type=o.OUTPUT
)
@reading_options
def check(file: Path, **given: Any) -> None:
    """Print an event for each unrealistic curve."""
    from jumpwatch.curves.checking import Checker
    from jumpwatch.curves.files import write_curves
    from jumpwatch.curves.model import CurveModel

    checker, found = Checker(CurveModel.load(given["model"])), read(file, given)
    times = found.time.tolist()
    verdicts = [checker.check(found.symbol, *row) for row in zip(times, found.prices, strict=True)]
    events = [verdict.event for verdict in verdicts if verdict.event]
    EventPrinter(given["format"]).write(events)
    filled = [
        (time, verdict.filled)
        for time, verdict in zip(times, verdicts, strict=True)
        if verdict.filled
    ]
    for time, tenors in filled[:20]:
        o.note(
            f"{format_time(time)}: filled {', '.join(f'{n} = {v:g}' for n, v in tenors.items())}"
        )
    o.note(f"unrealistic {len(events):,} of {len(found):,}; with filled tenors {len(filled):,}")
    if given["out"]:
        found.prices[:] = [verdict.curve for verdict in verdicts]
        write_curves(given["out"], found, score=[verdict.score for verdict in verdicts])


@curves.command()
@click.argument("file", type=o.INPUT)
@click.option("--out", help="The CSV file to write.", type=o.OUTPUT, required=True)
@click.option(
    "--simulator", type=click.Choice(["andersen", "gan", "gan-conv", "wgan"]), default="andersen"
)
@click.option("--model", help="A GAN's encoder.  [default: PCA with k = 2]", type=o.FOLDER)
@click.option("--days", type=click.IntRange(1, 10_000), default=250)
@click.option(
    "--faults", help="Share of curves to corrupt and label.", type=click.FloatRange(0, 1), default=0
)
@click.option("--seed", type=click.IntRange(0, 2**31 - 1), default=0)
@reading_options
def simulate(file: Path, **given: Any) -> None:
    """Fit a simulator to a file, and continue the file from its last curve."""
    from jumpwatch.curves.andersen import calibrate_andersen
    from jumpwatch.curves.compression import Design, fit_compressor
    from jumpwatch.curves.faults import plant_faults
    from jumpwatch.curves.files import Curves, write_curves
    from jumpwatch.curves.model import CurveModel

    past, seed, days = read(file, given).complete(), given["seed"], given["days"]
    rng = np.random.default_rng(seed)
    if given["simulator"] == "andersen":
        o.note(str(fit := calibrate_andersen(past.prices)))
        prices = fit.simulate(past.prices, days, 1, rng)[0]
    else:
        from jumpwatch.curves.gans import train_gan

        model = given["model"] and CurveModel.load(given["model"])
        if model and len(model.description.tenors) != len(past.tenors):
            raise InputError(f"the file has {len(past.tenors)} tenors, unlike the model")
        encoder = model.compressor if model else fit_compressor(past.prices, Design(k=2))
        prices = train_gan(given["simulator"], encoder, past.prices, seed).simulate(
            past.prices, days, 1, rng
        )[0]
    dates = np.busday_offset(
        np.datetime64(int(past.time[-1] // DAY), "D"), 1 + np.arange(days), "backward"
    )
    made = Curves(past.symbol, past.tenors, dates.astype(np.int64) * DAY, prices)
    made, labels = plant_faults(made, given["faults"], seed)
    write_curves(given["out"], made, **({"fault": labels} if given["faults"] else {}))

"""The curve commands. Each imports its own tools, so that listing commands loads none."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from jumpwatch.cli import options as o
from jumpwatch.cli.files import reading_options, refuse_to_overwrite
from jumpwatch.cli.simulation_options import moment
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.times import DAY, format_time, nanoseconds
from jumpwatch.printing import FORMATS, EventPrinter
from jumpwatch.replay.files.options import ReadOptions

if TYPE_CHECKING:
    from jumpwatch.curves.files import Curves


@click.group()
def curves() -> None:
    """Catch unrealistic futures curves, fill holes in them, and simulate realistic ones.

    \b
    Examples:
      jumpwatch curves train wti.csv --until 2016-01-01 --out wti_model
      jumpwatch curves check wti.csv --model wti_model
      jumpwatch curves fill wti.csv --out completed.csv
      jumpwatch curves simulate wti.csv --days 250 --faults 0.05 --out made_up.csv
    """


def read(path: Path, given: o.Options, keep_empty: bool = False) -> "Curves":
    from jumpwatch.curves.files import read_curves

    found, notes = read_curves(path, o.build(ReadOptions, given), keep_empty)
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
@click.option("--smooth", help="Savitzky-Golay smoothing of the reconstruction.", is_flag=True)
@click.option("--until", help="Use only the curves before this date.")
@click.option("--seed", type=click.IntRange(0, 2**31 - 1), default=0)
@reading_options
def train(file: Path, out: Path, **given: Any) -> None:
    """Learn what a file's curves, and their daily changes, look like."""
    from jumpwatch.curves.design import Design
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
@click.option("--out", help="The CSV file to write.", type=o.OUTPUT, default="-")
@click.option(
    "--method", type=click.Choice(["bridge", "linear", "model", "gain"]), default="bridge"
)
@click.option("--model", help="For --method model.  [default: PCA on the file]", type=o.FOLDER)
@click.option(
    "--add-days", help="Also fill runs of 3 or more weekdays that have no row.", is_flag=True
)
@click.option("--seed", type=click.IntRange(0, 2**31 - 1), default=0)
@reading_options
def fill(file: Path, **given: Any) -> None:
    """Write the file with its holes filled. The column `filled` names each row's filled tenors."""
    from jumpwatch.curves.files import write_curves
    from jumpwatch.replay.files.writer import spreadsheet_safe

    refuse_to_overwrite([file], [given["out"]])
    if given["model"] and given["method"] != "model":
        raise InputError("--model needs --method model")
    found = read(file, given, keep_empty=True)
    if len(absent := found.absent_weekdays()) and given["add_days"]:
        found = found.with_empty(absent)
    elif len(absent):
        first = format_time(int(absent[0]))[:10]
        o.note(f"{len(absent):,} weekdays have no row, the first {first}: see --add-days")
    missing, tenors = np.isnan(found.prices), np.array(found.tenors)
    if missing.any():
        found.prices[missing] = [float(f"{x:.7g}") for x in _filled(found, given)[missing]]
    write_curves(
        given["out"], found, filled=[spreadsheet_safe(";".join(tenors[row])) for row in missing]
    )
    rows, whole = missing.any(axis=1).sum(), missing.all(axis=1).sum()
    o.note(f"filled {missing.sum():,} cells in {rows:,} curves, {whole:,} of them empty")


def _filled(found: "Curves", given: o.Options) -> np.ndarray:
    from jumpwatch.curves import filling
    from jumpwatch.curves.design import Design
    from jumpwatch.curves.model import CurveModel, train_curves

    if given["method"] == "gain":
        from jumpwatch.curves.gain import train_gain

        gain = train_gain(found.prices, given["seed"], centred=True)
        return gain.fill(found.prices, np.random.default_rng(given["seed"]))
    if given["method"] == "model":
        model = (
            CurveModel.load(given["model"])
            if given["model"]
            else train_curves(found, Design(k=min(4, len(found.tenors))))
        )
        return filling.as_check_does(found.prices, model)
    return (filling.bridge if given["method"] == "bridge" else filling.linear)(found.prices)


@curves.command()
@click.argument("file", type=o.INPUT)
@click.option("--out", help="The CSV file to write.", type=o.OUTPUT, required=True)
@click.option(
    "--simulator",
    type=click.Choice(["andersen", "gan", "gan-conv", "wgan", "gru", "gru-noise"]),
    default="andersen",
)
@click.option("--model", help="A network's encoder.  [default: PCA with k = 2]", type=o.FOLDER)
@click.option("--days", type=click.IntRange(1, 10_000), default=250)
@click.option(
    "--faults", help="Share of curves to corrupt and label.", type=click.FloatRange(0, 1), default=0
)
@click.option("--seed", type=click.IntRange(0, 2**31 - 1), default=0)
@reading_options
def simulate(file: Path, **given: Any) -> None:
    """Fit a simulator to a file, and continue the file from its last curve."""
    from jumpwatch.curves.andersen import calibrate_andersen
    from jumpwatch.curves.compression import fit_compressor
    from jumpwatch.curves.design import Design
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
        from jumpwatch.curves.gru import train_gru

        model = given["model"] and CurveModel.load(given["model"])
        if model and len(model.description.tenors) != len(past.tenors):
            raise InputError(f"the file has {len(past.tenors)} tenors, unlike the model")
        encoder = model.compressor if model else fit_compressor(past.prices, Design(k=2))
        if (kind := given["simulator"]) == "gru":
            o.note("the GRU gives its expected path, which hardly moves: see --simulator gru-noise")
        network = (
            train_gru(encoder, past.prices, seed, noisy=kind == "gru-noise")
            if kind.startswith("gru")
            else train_gan(kind, encoder, past.prices, seed)
        )
        prices = network.simulate(past.prices, days, 1, rng)[0]
    dates = np.busday_offset(
        np.datetime64(int(past.time[-1] // DAY), "D"), 1 + np.arange(days), "backward"
    )
    made = Curves(past.symbol, past.tenors, dates.astype(np.int64) * DAY, prices)
    made, labels = plant_faults(made, given["faults"], seed)
    write_curves(given["out"], made, **({"fault": labels} if given["faults"] else {}))

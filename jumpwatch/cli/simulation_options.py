"""From options to a simulation."""

from datetime import datetime

from jumpwatch.cli import options as o
from jumpwatch.cli.files import read_and_describe
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.filters import with_commas
from jumpwatch.detector.statistics.mixture import fit_mixture
from jumpwatch.evaluation.planting import resampled
from jumpwatch.replay.markets.faults import REASONS
from jumpwatch.replay.markets.simulation import Simulation
from jumpwatch.replay.markets.textbook import merton_settings
from jumpwatch.shipped import load_model

simulation_options = o.options(
    o.option("--market", "merton, bates, svjj, garch or realistic.", default="bates"),
    o.option("--symbols", "Symbols to simulate.", type=o.POSITIVE, default=10),
    o.option("--bars", "Bars of each symbol.", type=o.POSITIVE, default=2000),
    o.option("--seed", "Random seed.", type=o.NATURAL, default=0),
    o.option("--start", "When the simulation starts, in UTC.", default="2024-01-02"),
    o.option("--set", "A market's setting, as NAME=X or NAME=LOW:HIGH.", "settings", multiple=True),
    o.option("--calibrate", "Simulate a Merton market fitted to this file's returns.", type=o.FILE),
    o.option("--venues", "Venues that quote each symbol.", type=o.POSITIVE, default=1),
    o.option(
        "--plant",
        f"Faults of the feed to plant: {', '.join(REASONS)} or all.",
        multiple=True,
        callback=lambda context, parameter, given: with_commas(map(str.lower, given)),
    ),
    o.option(
        "--plant-every",
        "Each symbol gets a fault in each stretch of so many bars, but the first.",
        type=o.POSITIVE,
        default=Simulation.plant_every,
    ),
)


def build_simulation(given: o.Options) -> Simulation:
    settings = dict(setting.partition("=")[::2] for setting in given["settings"])
    if given["calibrate"]:
        recording, given = read_and_describe(given["calibrate"], given | {"differences": "none"})
        config = o.build(EngineConfig, given)
        history = resampled(recording.chunks(), config, load_model())
        fitted = merton_settings(fit_mixture(history.bars["return"]).parameters, config.grid)
        o.note("merton, with " + " ".join(f"--set {name}={text}" for name, text in fitted.items()))
        given = given | {"market": "merton", "calendar": recording.live_calendar}
        settings = fitted | settings
    return o.build(
        Simulation, given | {"start": moment(given["start"], "--start"), "settings": settings}
    )


def refuse_planting(given: o.Options) -> None:
    """For a command that was given a file."""
    if given["plant"] or given["venues"] > 1:
        raise InputError("--plant and --venues shape a simulation, so they go with no FILE")


def moment(text: str, flag: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag} must be a date such as 2024-01-02, not {text!r}") from None

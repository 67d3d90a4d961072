from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click
import msgspec

from jumpwatch.cli import options as o
from jumpwatch.cli.files import read_and_describe, reading_options
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.errors import InputError
from jumpwatch.evaluation.planting import resampled
from jumpwatch.papers.figures import Figure, table
from jumpwatch.shipped import load_model


@click.command()
@click.argument("paper", type=click.Choice(["wagener", "humble", "au-yeung", "albu-lupu", "ruiz"]))
@o.option(
    "--data",
    "15-minute bars for au-yeung, daily closes for albu-lupu, a folder of curves for ruiz.",
    type=click.Path(exists=True, path_type=Path),
)
@o.option(
    "--only",
    "For ruiz: run this part alone. It may be repeated.",
    type=click.Choice(["compression", "gans", "gru", "gain", "detector"]),
    multiple=True,
)
@o.option("--seed", "Random seed.", type=click.IntRange(0, 2**31 - 1), default=0)
@o.option(
    "--quick", "Train briefly on less data: a trial run, whose figures mean little.", is_flag=True
)
@o.option(
    "--format", "How figures are printed.", type=click.Choice(["table", "json"]), default="table"
)
@o.calendar_option
@reading_options
@o.config_option
def reproduce(paper: str, **given: Any) -> None:
    """Run a paper's experiment again, and print its figures beside ours.

    \b
    Examples:
      jumpwatch reproduce wagener
      jumpwatch reproduce albu-lupu --data indices.csv
      jumpwatch reproduce ruiz --data curves --only gain
    """
    figures = list(_figures(paper, given))
    click.echo(
        msgspec.json.encode(figures, enc_hook=float)
        if given["format"] == "json"
        else table(figures)
    )


def _figures(paper: str, given: o.Options) -> Iterable[Figure]:
    seed, data, quick = given["seed"], given["data"], given["quick"]
    brief = {"epochs": 1} if quick else {}
    if given["only"] and paper != "ruiz":
        raise InputError("--only names parts of ruiz")
    if paper == "humble":
        from jumpwatch.papers import humble

        return humble.reproduce(seed)
    if paper == "wagener":
        from jumpwatch.papers import wagener

        return wagener.reproduce(seed, 4, 1000) if quick else wagener.reproduce(seed)
    if paper == "au-yeung":
        from jumpwatch.papers import au_yeung

        history = None
        if data:
            recording, settled = read_and_describe(
                _one_file(data), given | {"interval": "15m", "differences": "none"}
            )
            history = resampled(recording.chunks(), o.build(EngineConfig, settled), load_model())
        return au_yeung.reproduce(seed, history, **brief)
    if not data:
        raise InputError(f"{paper} needs real prices: give --data")
    if paper == "ruiz":
        from jumpwatch.papers import ruiz

        return ruiz.reproduce(seed, data, quick, given["only"])
    from jumpwatch.papers import albu_lupu

    recording, _ = read_and_describe(_one_file(data), given | {"differences": "none"})
    return albu_lupu.reproduce(seed, recording, **brief)


def _one_file(path: Path) -> Path:
    """The file itself, or the only one in a folder."""
    if not path.is_dir():
        return path
    files = [each for each in path.iterdir() if each.is_file() and not each.name.startswith(".")]
    if len(files) != 1:
        raise InputError(f"{path} holds {len(files)} files: give --data one of them")
    return files[0]

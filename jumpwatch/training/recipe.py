"""A recipe: everything that is needed to build a model again."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import msgspec

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.networks.model import Architecture
from jumpwatch.replay.markets.simulation import Simulation
from jumpwatch.replay.unicode import read_settings

Positive = Annotated[int, msgspec.Meta(gt=0)]


class MarketDraw(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    market: str
    interval: str
    calendar: str
    symbols: Positive
    bars: Positive
    settings: dict[str, str] = {}

    def simulation(self, seed: int, share: float = 1.0) -> Simulation:
        """A run with that share of the symbols."""
        whole = Simulation(**msgspec.structs.asdict(self), seed=seed)
        return replace(whole, symbols=max(round(self.symbols * share), 1))


class Recorded(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A file of real bars, in a folder of `train --recordings`."""

    file: str
    interval: str
    calendar: str
    plantings: Positive = 5
    """Copies of it, each with other jumps planted."""


class Recipe(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    name: Annotated[str, msgspec.Meta(pattern=r"^[\w.-]{1,40}$")]
    markets: Annotated[list[MarketDraw], msgspec.Meta(min_length=1)]
    recordings: list[Recorded] = []
    seed: Annotated[int, msgspec.Meta(ge=0, lt=2**31)] = 0
    epochs: Positive = 10
    batch: Positive = 1024
    learning_rate: Annotated[float, msgspec.Meta(gt=0)] = 0.006
    architecture: Architecture = Architecture()


def read_recipe(path: Path) -> Recipe:
    try:
        return msgspec.toml.decode(read_settings(path), type=Recipe)
    except (OSError, UnicodeDecodeError, msgspec.MsgspecError) as error:
        raise InputError(f"cannot read the recipe {path}: {error}") from None

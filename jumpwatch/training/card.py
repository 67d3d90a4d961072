"""Writes a trained model's folder: weights, recipe and card."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import msgspec

from jumpwatch.detector.networks.calibration import HUGE_TRAILING, calibrations
from jumpwatch.training.calibration import WORTHWHILE_GAIN
from jumpwatch.training.recipe import Recipe, Recorded
from jumpwatch.training.train import Trained

_BY_RULE = "with jumps planted in them and their own labelled by rule"


def recipe_sources(recipe: Recipe, found: Sequence[Recorded]) -> list[str]:
    """What a model of this recipe saw, and what it did not."""
    sources = [f"{len(recipe.markets)} simulations, listed in `recipe.toml`."]
    if found:
        names = ", ".join(f"`{each.file}`" for each in found)
        sources.append(f"Real bars, {_BY_RULE}, without any dates of news: {names}.")
    if absent := [each.file for each in recipe.recordings if each not in found]:
        sources.append(f"Left out, since they were not found: {', '.join(absent)}.")
    return sources


def own_sources(base: str, files: Sequence[Path], events: Path | None) -> list[str]:
    return [
        f"The weights of {base}, and a share of the simulations in `recipe.toml`.",
        f"Real bars, {_BY_RULE}: {', '.join(f'`{path.name}`' for path in files)}.",
        *([f"The dated events in `{events.name}`."] if events else []),
    ]


def save_trained(trained: Trained, recipe: Recipe, sources: Sequence[str], folder: Path) -> None:
    trained.model.save(folder)
    (folder / "recipe.toml").write_bytes(msgspec.toml.encode(recipe))
    (folder / "card.md").write_text(_card(trained, sources), encoding="utf-8")


def _card(trained: Trained, sources: Sequence[str]) -> str:
    model = trained.model
    architecture = model.manifest.architecture
    losses = [{trial.parts: trial.loss for trial in each} for each in trained.trials.values()]
    rows = (
        f"| {' + '.join(parts)} | "
        + " | ".join(f"{each[parts]:.4f}" if parts in each else "" for each in losses)
        + " |"
        for parts in dict.fromkeys(chain(*losses))
    )
    combined = {
        kind: calibrations(model, "combined", kind == "candles")[1] for kind in trained.trials
    }
    weighted = "; ".join(f"{', '.join(each.weights)} on {kind}" for kind, each in combined.items())
    return "\n".join(
        [
            f"# Model {model.id}",
            "",
            f"It has {sum(weights.size for weights in model.weights.values()):,} parameters, and "
            f"makes its final evaluation after {architecture.look_ahead} bars.",
            f"It was trained on {trained.examples:,} windows, of which {trained.jumps:,} are "
            "jumps, from:",
            "",
            *(f"- {source}" for source in sources),
            "",
            "Log loss on held-out candidates, at the final evaluation:",
            "",
            f"| Parts in the verdict | {' | '.join(f'On {kind}' for kind in trained.trials)} |",
            "|---" * (1 + len(losses)) + "|",
            *rows,
            "",
            f"A part gets weight only if it cuts the loss by {WORTHWHILE_GAIN:.1%}. "
            f"The combined verdict weighs: {weighted}.",
            "Whatever they say, a bar has at least even odds from these sizes:",
            "",
            *(
                f"- On {kind}: {each.huge:g} of the day's σ; at an exchange, "
                f"{each.huge_at_exchange:g} of both that and the local σ."
                for kind, each in combined.items()
            ),
            f"- In daily and longer bars: {HUGE_TRAILING:g} of the trailing σ.",
            "",
        ]
    )

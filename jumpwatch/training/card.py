"""Writes a trained model's folder: weights, recipe and card."""

from pathlib import Path

import msgspec

from jumpwatch.training.calibration import WORTHWHILE_GAIN
from jumpwatch.training.recipe import Recipe
from jumpwatch.training.train import Trained


def save_trained(trained: Trained, recipe: Recipe, origin: str, folder: Path) -> None:
    trained.model.save(folder)
    (folder / "recipe.toml").write_bytes(msgspec.toml.encode(recipe))
    (folder / "card.md").write_text(_card(trained, origin), encoding="utf-8")


def _card(trained: Trained, origin: str) -> str:
    model = trained.model
    architecture = model.manifest.architecture
    rows = (f"| {' + '.join(trial.parts)} | {trial.loss:.4f} |" for trial in trained.trials)
    weighted = ", ".join(model.manifest.verdicts["combined"][1].weights)
    return "\n".join(
        [
            f"# Model {model.id}",
            "",
            f"Trained on {origin}, by `recipe.toml`: {trained.examples:,} windows, of which "
            f"{trained.jumps:,} are jumps.",
            f"It has {sum(weights.size for weights in model.weights.values()):,} parameters, and "
            f"takes its second look after {architecture.look_ahead} bars.",
            "",
            "| Parts in the verdict | Log loss on held-out candidates, second look |",
            "|---|---|",
            *rows,
            "",
            f"A part gets weight only if it cuts the loss by {WORTHWHILE_GAIN:.1%}. "
            f"The combined verdict weighs: {weighted}.",
            "",
        ]
    )

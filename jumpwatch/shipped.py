"""Where the shipped models are."""

from pathlib import Path

from detector.networks.model import Model


def default_model_folder() -> Path:
    """Inside the package when installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).parent
    installed = package / "shipped_models" / "default"
    return installed if installed.is_dir() else package.parent / "models" / "default"


def load_model(folder: Path | None = None) -> Model:
    return Model.load(folder or default_model_folder())

"""Where the shipped model is, and loading the models that a method needs."""

from pathlib import Path

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.networks.fitted import Fitted
from jumpwatch.detector.networks.model import Model
from jumpwatch.detector.stages.methods import METHODS


def default_model_folder() -> Path:
    """Inside the package when installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).parent
    installed = package / "shipped_models" / "default"
    return installed if installed.is_dir() else package.parent / "models" / "default"


def load_model(folder: Path | None = None) -> Model:
    return Model.load(folder or default_model_folder())


def load_models(
    method: str, folder: Path | None, regime_folder: Path | None = None
) -> tuple[Model, list[Fitted]]:
    """`folder` holds whichever kind of model the method needs."""
    learns = METHODS[method].family is not None
    fitted = [Fitted.load(each) for each in (folder if learns else None, regime_folder) if each]
    if regime_folder and fitted[-1].description.family != "regime":
        raise InputError(f"{regime_folder} holds no regime model")
    return load_model(None if learns else folder), fitted

"""Where the pages' scripts and styles are."""

import importlib.util
from pathlib import Path

from jumpwatch.detector.errors import InputError

STATIC = Path(__file__).parent / "static"


def plotly_script() -> Path:
    """The chart library that the plotly package ships, found without importing that package."""
    spec = importlib.util.find_spec("plotly")
    if spec is None or spec.origin is None:
        raise InputError("charts need the plotly package, which is not installed")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"

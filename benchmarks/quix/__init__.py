"""Runs the peer on Quix Streams, whose dependencies stay out of the project's environment."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.statistics.lee_mykland import critical_value
from jumpwatch.detector.times import SECOND

_HERE = Path(__file__).parent
_ENVIRONMENT = _HERE.parents[1] / "build" / "quix"


def run_peer(deployment: Any, messages: int, config: EngineConfig) -> tuple[int, float]:
    """The jumps that it finds in the topic, and its CPU seconds from the first message on."""
    python = _ENVIRONMENT / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", _ENVIRONMENT], check=True)
    install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--requirement"]
    subprocess.run([python, *install, _HERE / "requirements.txt"], check=True)
    critical = critical_value(config.grid.bars_per_day, config.alpha)
    numbers = messages, config.grid.interval // SECOND, config.lm_window, critical
    with tempfile.TemporaryDirectory() as state:
        arguments = deployment.kafka.servers, deployment.topic, state, *map(str, numbers)
        output = subprocess.check_output([python, _HERE / "lee_mykland.py", *arguments])
    jumps, seconds = output.split()
    return int(jumps), float(seconds)

import subprocess
import sys

import pytest

from tests.support.tools import run_cli


@pytest.mark.slow
def test_the_first_scan_says_why_it_waits_and_the_second_does_not_wait(tmp_path):
    run_cli("simulate", "--market", "realistic", "--out", bars := tmp_path / "bars.csv")
    fresh = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, second = (run_cli("scan", bars, "--format", "jsonl", env=fresh) for _ in range(2))
    assert first.stderr.count("compiling the detector") == 1
    assert "compiling" not in second.stderr
    assert first.stdout == second.stdout != ""


WORKER = """
import sys
from jumpwatch.detector.engine.kernel_cache import load_kernels
from jumpwatch.detector.engine.config import EngineConfig
from jumpwatch.detector.engine.core import Engine
from jumpwatch.detector.sessions.loading import build_calendars_in_a_child
from jumpwatch.shipped import load_model

build_calendars_in_a_child()
engine = Engine(EngineConfig(calendar="XLON"), load_model())
load_kernels(engine, print)
print(engine.config.grid.calendar.zone, "pandas" in sys.modules)
"""


def test_a_worker_holds_no_pandas(compiled, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    output = subprocess.check_output([sys.executable, "-P", "-c", WORKER], text=True)
    assert output.splitlines()[-1] == "Europe/London False"

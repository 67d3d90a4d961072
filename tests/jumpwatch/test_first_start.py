import io
import json
import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pytest

from jumpwatch import compiling
from jumpwatch.compiling import IN_BACKGROUND
from jumpwatch.detector.engine.kernel_cache import COMPILING, missing_kernels
from tests.detector.stages.test_contract import MESSY
from tests.support.markets import engine, scanned, simulated
from tests.support.tools import ROOT, run_cli, until_compiled


def compilers(cache):
    found = []
    for process in psutil.process_iter(["cmdline"]):
        with suppress(psutil.Error):
            compiles = compiling.__name__ in (process.info["cmdline"] or ())
            if compiles and process.environ().get("NUMBA_CACHE_DIR") == str(cache):
                found.append(process)
    return found


def assert_same_events(found, expected):
    """Lines of JSON. A score has four decimals, and may round the other way."""

    def near(text):
        return pytest.approx(float(text), abs=1.1e-4)

    assert expected
    assert list(map(json.loads, found)) == [json.loads(each, parse_float=near) for each in expected]


@pytest.fixture
def cache(tmp_path):
    yield tmp_path / "cache"
    for process in compilers(tmp_path / "cache"):
        process.kill()


@pytest.fixture
def fresh(cache):
    """The environment just after an install."""
    return {"NUMBA_CACHE_DIR": str(cache), "JUMPWATCH_WAIT_FOR_COMPILER": ""}


@pytest.fixture
def bars(cli, tmp_path):
    market = "--symbols", 2, "--bars", 500, "--set", "jumps_per_year=300"
    cli("simulate", *market, "--out", tmp_path / "bars.csv")
    return tmp_path / "bars.csv"


def test_small_files_are_judged_at_once_while_one_child_compiles(cli, compiled, bars, cache, fresh):
    scan = run_cli("scan", bars, "--format", "jsonl", env=fresh)
    (child,) = compilers(cache)  # Its parent's pipes have closed, so it holds none of them.
    assert os.getsid(child.pid) == child.pid
    child.suspend()
    daily = run_cli("daily", bars, "--format", "csv", env=fresh)
    assert compilers(cache) == [child]
    assert IN_BACKGROUND not in daily.stderr

    warm = cli("scan", bars, "--format", "jsonl")
    assert_same_events(scan.stdout.splitlines(), warm.stdout.splitlines())
    assert scan.stderr == f"{warm.stderr}{IN_BACKGROUND}\n"
    days = daily.stdout, cli("daily", bars, "--format", "csv").stdout
    pd.testing.assert_frame_equal(*(pd.read_csv(io.StringIO(each)) for each in days), rtol=1e-9)


@pytest.mark.slow
def test_the_child_caches_all_that_the_scan_needed(bars, cache, fresh):
    first = run_cli("scan", bars, "--method", "mixture", env=fresh)
    assert IN_BACKGROUND in first.stderr
    until_compiled(cache)
    second = run_cli("scan", bars, "--method", "mixture", env=fresh)
    assert "compiling" not in second.stderr
    assert first.stdout == second.stdout


@pytest.mark.slow
def test_a_large_first_scan_says_why_it_waits_and_the_second_does_not_wait(tmp_path, fresh):
    run_cli("simulate", "--market", "realistic", "--out", bars := tmp_path / "bars.csv")
    first, second = (run_cli("scan", bars, "--format", "jsonl", env=fresh) for _ in range(2))
    assert first.stderr.count("compiling") == first.stderr.count(COMPILING) == 1
    assert "compiling" not in second.stderr
    assert first.stdout == second.stdout != ""


UNWRITABLE = """
import errno, sys, tempfile
from jumpwatch.cli import main

def refuse(*arguments, dir=None, create=tempfile.TemporaryFile, **options):
    if dir:  # Numba tries each folder so, and root could write to one of any mode.
        raise OSError(errno.EROFS, "Read-only file system")
    return create(*arguments, **options)

tempfile.TemporaryFile = refuse
main(["scan", sys.argv[1]])
"""


def test_no_child_compiles_for_a_cache_that_cannot_be_written(bars, cache, fresh):
    command = [sys.executable, "-c", UNWRITABLE, bars]
    result = subprocess.run(command, env=os.environ | fresh, capture_output=True, text=True)
    assert "confirmed" in result.stdout
    assert "compiling" not in result.stderr
    assert not compilers(cache)


INTERPRETED = """
import json, sys
from pathlib import Path
import numpy as np
from jumpwatch.detector.bars import Bars
from jumpwatch.detector.jit.dispatchers import interpreting
from tests.support.markets import scanned

for folder in map(Path, sys.argv[1:]):
    columns = dict(np.load(folder / "bars.npz"))
    bars = Bars(columns.pop("symbol").tolist(), **columns)
    with interpreting() as missing:
        events, scores = scanned(bars, **json.loads((folder / "settings.json").read_text()))
    (folder / "events.jsonl").write_bytes(b"\\n".join(event.to_json() for event in events))
    np.save(folder / "scores.npy", scores)
    print(len(missing))
"""


def test_interpreted_kernels_give_the_same_events_and_no_warnings(fresh, tmp_path):
    messy = simulated(symbols=3, bars=700, settings=MESSY)
    cases = [
        (messy, {}),
        (messy.closes_only(), {"interval": "4m", "calendar": "24/7"}),
        (messy[:900], {"differences": "*", "method": "mixture"}),
        (simulated(symbols=2, bars=500, interval="1d"), {"interval": "1d"}),
    ]
    folders = [tmp_path / str(number) for number in range(len(cases))]
    for (bars, settings), folder in zip(cases, folders, strict=True):
        folder.mkdir()
        columns = {"symbol": bars.symbol, "time": bars.time, "close": bars.close}
        np.savez(folder / "bars.npz", **columns, **bars.candle_columns())
        (folder / "settings.json").write_text(json.dumps(settings))
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", INTERPRETED, *folders]
    missing = subprocess.check_output(command, env=os.environ | fresh, cwd=ROOT).split()
    assert int(missing[0]) > 0
    for (bars, settings), folder in zip(cases, folders, strict=True):
        events, expected = scanned(bars, **settings)
        lines = (folder / "events.jsonl").read_bytes().splitlines()
        assert_same_events(lines, [event.to_json() for event in events])
        scores = np.load(folder / "scores.npy")
        for name in scores.dtype.names:
            np.testing.assert_allclose(scores[name], expected[name], 1e-4, 1e-6, err_msg=name)


def test_nothing_is_missing_once_it_is_compiled(compiled):
    assert missing_kernels(engine()) == set()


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


def test_neither_notify_nor_watch_starts_with_pandas():
    code = (
        "import sys, jumpwatch.cli.notify, jumpwatch.cli.watch; sys.exit('pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_worker_holds_no_pandas(compiled, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    output = subprocess.check_output([sys.executable, "-P", "-c", WORKER], text=True)
    assert output.splitlines()[-1] == "Europe/London False"

"""The oldest release of every dependency that pyproject.toml allows does the main job."""

import json
import re
import subprocess
import sys
import tomllib

import pandas as pd
import pytest
from packaging.version import Version

from jumpwatch.cli import COMMANDS
from jumpwatch.demo.processes import LOOPBACK, Child, environment_without_settings, running
from tests.support.deployment import Served
from tests.support.receivers import HttpReceiver
from tests.support.tools import ROOT, free_port, module
from tests.support.vendors import BinanceServer, recent_bars

EXTRAS = "demo", "notify", "plots", "train"
"""ccxt would pin a newer aiohttp. Its lower bound is the release that the other tests use."""


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def lower_bounds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (line for name in EXTRAS for line in project["optional-dependencies"][name])
    lines = *project["dependencies"], *extras
    return dict(re.match(r"([\w-]+)(?:\[.*\])?[>=]=([\d.]+)", line).groups() for line in lines)


@pytest.mark.slow
def test_every_lower_bound(cli, tmp_path):
    uv, venv = module("uv").find_uv_bin(), tmp_path / "venv"
    run(uv, "venv", "--python", sys.executable, venv)
    package = f"jumpwatch[{','.join(EXTRAS)}] @ {ROOT.as_uri()}"
    # Read as a file of requirements, the project's own dependencies are the direct ones.
    extras = (flag for name in EXTRAS for flag in ("--extra", name))
    lowest = "--resolution", "lowest-direct", "-r", ROOT / "pyproject.toml", *extras
    run(uv, "pip", "install", "--python", venv, *lowest)
    run(
        uv,
        "pip",
        "install",
        "--python",
        venv,
        "--no-deps",
        "--refresh-package",
        "jumpwatch",
        package,
    )
    listed = json.loads(run(uv, "pip", "list", "--python", venv, "--format", "json"))
    bounds = lower_bounds()
    found = {each["name"]: Version(each["version"]) for each in listed if each["name"] in bounds}
    assert len(found) == len(bounds) - 1  # One of the two builds of TensorFlow.
    assert found == {name: Version(bounds[name]) for name in found}

    env = environment_without_settings() | {"XDG_CACHE_HOME": str(tmp_path / "cache")}

    def old(*arguments):
        return run(venv / "bin/jumpwatch", *arguments, cwd=tmp_path, env=env)

    def verdicts(printed):
        return [(event["id"], event["status"]) for event in map(json.loads, printed.splitlines())]

    assert {*COMMANDS} <= {*old("--help").split()}
    old("simulate", "--market", "realistic", "--out", bars := tmp_path / "bars.csv")
    expected = verdicts(cli("scan", bars, "--format", "jsonl").stdout)
    assert len(expected) > 50
    pd.read_csv(bars).to_parquet(tmp_path / "bars.parquet")
    pd.read_csv(bars).to_excel(tmp_path / "bars.xlsx", index=False)
    for name in ("bars.csv", "bars.parquet", "bars.xlsx"):
        assert verdicts(old("scan", name, "--format", "jsonl", "--html", "r.html")) == expected
    assert old("daily", bars) == cli("daily", bars).stdout
    old("evaluate", bars, "--resamples", 10, "--plot", "plot.png")
    old("train", "--method", "lstm", "--data", bars, "--epochs", 1, "--out", "model")

    with HttpReceiver() as person:
        old("notify", "--test", "--to", person.apprise)
    assert "TEST +3.0%" in person.taken[0]["title"]

    with BinanceServer(recent_bars(["BTCUSDT"], jump_at=360)) as binance:
        feed = "--feed", "binance", "BTCUSDT", "--url", binance.url
        assert "confirmed" in old("demo", *feed, "--port", 0, "--seconds", 20)

    port, command = free_port(), [venv / "bin/jumpwatch", "demo", "--port"]
    with running(Child([*command, str(port)], tmp_path / "demo.log", env), grace=20) as child:
        demo = Served(child, port)
        demo.until(lambda: f"dashboard: http://{LOOPBACK}" in demo.log)
        assert demo.get("/api/status")[0] == 200
        demo.until(lambda: json.loads(demo.get("/api/events?status=confirmed")[1])["events"])

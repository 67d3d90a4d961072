"""Installs outside the checkout, in fresh environments, on each supported Python."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from functools import partial
from pathlib import Path

import pytest

from jumpwatch.demo.processes import environment_without_settings
from tests.support.tools import ROOT, missing, module, tool
from tests.support.vendors import (
    EXCHANGES,
    KEY,
    SECRET,
    AlpacaServer,
    BinanceServer,
    PolygonServer,
    recent_bars,
)
from tests.support.watching import Watching

pytestmark = pytest.mark.slow


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def uv(*arguments, **options):
    return run(module("uv").find_uv_bin(), "--quiet", *arguments, **options)


def python(version):
    if sys.version.startswith(f"{version}."):
        return sys.executable
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    for found in (
        *pyenv.glob(f"versions/{version}.*/bin/python"),
        shutil.which(f"python{version}"),
    ):
        if found and subprocess.run([found, "-c", ""], capture_output=True).returncode == 0:
            return found
    return missing(f"Python {version}")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The working tree as a repository of its own."""
    git, folder = tool("git"), tmp_path_factory.mktemp("source")
    unwanted = shutil.ignore_patterns(".*", "__pycache__", "build", "tests", "docs")
    shutil.copytree(ROOT, folder, symlinks=True, ignore=unwanted, dirs_exist_ok=True)
    identity = (
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@localhost",
        "-c",
        "commit.gpgsign=false",
    )
    for step in (["init"], ["add", "."], [*identity, "commit", "-m", "Snapshot"]):
        run(git, *step, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    uv("build", "--python", sys.executable, "--out-dir", folder, source)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def without_links(source, tmp_path_factory):
    """As git clones it on Windows: a link is a text file that names its target."""
    folder = tmp_path_factory.mktemp("windows")
    run(tool("git"), "clone", "--config", "core.symlinks=false", source, folder)
    assert (folder / "jumpwatch/detector").read_text() == "../detector"
    return folder


def contents(wheel):
    return sorted(name for name in zipfile.ZipFile(wheel).namelist() if "dist-info" not in name)


def test_every_way_of_building_gives_the_same_one_package(wheel, source, without_links, tmp_path):
    """`wheel` was built from the source archive, and these straight from their folders."""
    assert {name.split("/")[0] for name in contents(wheel)} == {"jumpwatch"}
    for top in ("detector", "replay"):
        files = (path.relative_to(source) for path in (source / top).rglob("*") if path.is_file())
        assert {f"jumpwatch/{path}" for path in files} <= {*contents(wheel)}
    for folder in (source, without_links):
        uv("build", "--wheel", "--python", sys.executable, "-o", tmp_path / folder.name, folder)
        assert contents(next((tmp_path / folder.name).glob("*.whl"))) == contents(wheel)


USER_CODE = """
import jumpwatch
from jumpwatch.detector.bars import Bars
from jumpwatch.replay.markets.simulation import Simulation

events: list[jumpwatch.Event] = []
bars: Bars = next(Simulation(bars=5).chunks()).bars
print(len(bars), jumpwatch.Detector().rejected.total(), jumpwatch.__file__)
"""


@pytest.mark.parametrize("route", ["editable", "editable without links", "wheel", "sdist", "git"])
def test_each_install_works_beside_a_users_own_detector_and_replay(
    route, wheel, source, without_links, tmp_path
):
    package = {
        "editable": ["--editable", source],
        "editable without links": ["--editable", without_links],
        "wheel": [wheel],
        "sdist": [next(wheel.parent.glob("*.tar.gz"))],
        "git": [f"git+{source.as_uri()}"],
    }[route]
    venv = tmp_path / "venv"
    uv("venv", "--python", sys.executable, venv)
    uv("pip", "install", "--python", venv, "-c", ROOT / "constraints.txt", *package)
    for name in ("models", "replay", "detector"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module was imported')")
    (tmp_path / "mine.py").write_text(USER_CODE)
    interpreter, env = venv / "bin/python", os.environ | {"NUMBA_DISABLE_JIT": "1"}
    bars, rejected, home = run(interpreter, "mine.py", cwd=tmp_path, env=env).split()
    assert (bars, rejected) == ("50", "0")
    assert not Path(home).is_relative_to(ROOT)
    if route in ("editable", "wheel"):
        append = "reveal_type(bars.symbol)\nreveal_type(events[0].status)\n"
        (tmp_path / "mine.py").write_text(USER_CODE + append)
        mypy = sys.executable, "-m", "mypy", "--strict", "--python-executable", interpreter
        revealed = run(*mypy, "mine.py", cwd=tmp_path)
        assert re.search(r"Sequence\[(builtins.)?str\]", revealed)
        assert "Literal['provisional']" in revealed
        # Jedi is what many editors go to a definition with.
        jedi = module("jedi")
        script = jedi.Script(path=tmp_path / "mine.py", environment=jedi.create_environment(venv))
        (found,) = script.goto(3, 38, follow_imports=True)
        assert found.module_path.parts[-2:] == ("detector", "bars.py")


def listing(folder):
    return {(path, path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(("version", "origin"), [("3.12", "wheel"), ("3.13", "git")])
def test_scan_and_demo_run_from_a_read_only_install(version, origin, wheel, source, tmp_path):
    venv, work = tmp_path / "venv", tmp_path / "work"
    uv("venv", "--python", python(version), venv)
    package = (
        f"jumpwatch[demo] @ {wheel.as_uri() if origin == 'wheel' else f'git+{source.as_uri()}'}"
    )
    uv(
        "pip",
        "install",
        "--python",
        venv,
        "--compile-bytecode",
        "--link-mode",
        "copy",
        "-c",
        ROOT / "constraints.txt",
        package,
    )
    # Permissions do not bind root, but nobody can create a cache folder where a file is.
    site = next(venv.glob("lib/*/site-packages"))
    for cache in list(site.glob("jumpwatch/**/__pycache__")):
        shutil.rmtree(cache)
        cache.touch()
    work.mkdir()
    for name in ("models", "replay", "detector"):
        (work / f"{name}.py").write_text("raise SystemExit('the wrong module was imported')")
    env = environment_without_settings() | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    before, command = listing(site), venv / "bin" / "jumpwatch"
    run("chmod", "-R", "a-w", site)
    try:
        run(
            command,
            "simulate",
            "--set",
            "jumps_per_year=200",
            "--out",
            "bars.csv",
            cwd=work,
            env=env,
        )
        assert "confirmed" in run(
            command, "scan", "bars.csv", "--html", "report.html", cwd=work, env=env
        )
        assert "\ntrue " in run(command, "demo", "--seconds", 6, "--port", 0, cwd=work, env=env)
        assert listing(site) == before
    finally:
        run("chmod", "-R", "u+w", site)
    refusal = subprocess.run(
        [command, "train", "--out", tmp_path / "m"], capture_output=True, text=True, env=env
    )
    assert (refusal.returncode, "`train` extra" in refusal.stderr) == (2, True)


def test_the_dockerfiles_steps(tmp_path):
    run(python("3.11"), "-m", "venv", tmp_path / "venv")
    env = environment_without_settings()
    env["PATH"] = f"{tmp_path / 'venv' / 'bin'}{os.pathsep}{env['PATH']}"
    folder, steps = tmp_path, 0
    for verb, rest in re.findall(
        r"^([A-Z]+) (.*)$", (ROOT / "Dockerfile").read_text(), re.MULTILINE
    ):
        if verb == "WORKDIR":
            folder = tmp_path / rest.lstrip("/")
            folder.mkdir(parents=True)
        elif verb == "COPY":
            *sources, target = rest.split()
            for each in (ROOT / name for name in sources):
                copy = partial(shutil.copytree, symlinks=True) if each.is_dir() else shutil.copy
                copy(each, folder / target)
        elif verb == "ENV":
            env.update([rest.replace("=/", f"={tmp_path}/").split("=")])
        elif verb == "RUN" and not rest.startswith("useradd"):
            run("sh", "-c", rest, cwd=folder, env=env)
            steps += 1
    assert steps == 2
    assert list(Path(env["NUMBA_CACHE_DIR"]).rglob("*.nbc"))


@pytest.fixture(scope="module")
def one_environment(tmp_path_factory):
    """It serves each extra in turn, so that the kernels are compiled once."""
    uv("venv", "--python", sys.executable, venv := tmp_path_factory.mktemp("extras") / "venv")
    return venv


@pytest.mark.parametrize("extra", ["notify", "ccxt"])
def test_each_vendor_is_watched_with_only_the_extra_that_the_docs_name(
    extra, wheel, one_environment, tmp_path, monkeypatch
):
    only = "--exact", "-c", ROOT / "constraints.txt", f"jumpwatch[{extra}] @ {wheel.as_uri()}"
    uv("pip", "install", "--python", one_environment, *only)
    monkeypatch.setattr(
        "tests.support.watching.jumpwatch_command",
        lambda *given: list(map(str, (one_environment / "bin/jumpwatch", *given))),
    )
    vendors = {
        "notify": {"binance": BinanceServer, "alpaca": AlpacaServer, "polygon": PolygonServer},
        "ccxt": {f"ccxt:{name}": kind for name, kind in EXCHANGES.items()},
    }
    env = {"JUMPWATCH_API_KEY": KEY, "JUMPWATCH_API_SECRET": SECRET, "PYTHONPATH": ""}
    for vendor, kind in vendors[extra].items():
        symbols = getattr(kind, "samples", ("BTCUSDT", "ETHUSDT"))
        (folder := tmp_path / vendor).mkdir()
        with (
            kind(recent_bars(symbols, 400, jump_at=380), known=370) as server,
            Watching(folder, server) as rig,
        ):
            rig.targets = rig.targets if extra == "notify" else rig.targets[:2]
            given = "--top", 1, "--history", "8h", "--calendar", "24/7"
            server.listed[symbols[0]] *= 2
            watch = rig.start(vendor, *given, env=env).until_ready()
            server.until_subscribed(1)
            server.stream(400)
            watch.until(lambda rig=rig: rig.hook.taken and (extra == "ccxt" or rig.titles))
            assert (rig.hook.taken[0]["symbol"], server.connections) == (symbols[0], 1)
            watch.terminate()
            assert " ERROR " not in watch.log

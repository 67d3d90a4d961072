"""Installs outside the checkout, in fresh environments, on each supported Python."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from jumpwatch.demo.processes import environment_without_settings
from tests.support.tools import ROOT, missing, module, tool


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
    shutil.copytree(ROOT, folder, ignore=unwanted, dirs_exist_ok=True)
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


def test_the_wheel_has_no_top_level_models(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {
        "jumpwatch",
        "replay",
        "detector",
    }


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
    for cache in [*site.glob("detector/**/__pycache__"), *site.glob("replay/**/__pycache__")]:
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
                (shutil.copytree if each.is_dir() else shutil.copy)(each, folder / target)
        elif verb == "ENV":
            env.update([rest.replace("=/", f"={tmp_path}/").split("=")])
        elif verb == "RUN" and not rest.startswith("useradd"):
            run("sh", "-c", rest, cwd=folder, env=env)
            steps += 1
    assert steps == 2
    assert list(Path(env["NUMBA_CACHE_DIR"]).rglob("*.nbc"))

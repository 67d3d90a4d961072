"""The docs' and the examples' code runs, and says what they say it does."""

import doctest
import importlib
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from jumpwatch.detector.stages.methods import METHODS
from tests.support.markets import noise, prices, scanned, series, story
from tests.support.tools import ROOT, module

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "name",
    [
        "api.live",
        "api.recorded",
        "detector.statistics.mixture",
        "evaluation.measures",
        "detector.statistics.lee_mykland",
    ],
)
def test_examples_in_docstrings(name):
    result = doctest.testmod(importlib.import_module(f"jumpwatch.{name}"))
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_in_the_docs(page):
    test = doctest.DocTestParser().get_doctest("\n".join(blocks(page, "pycon")), {}, page, None, 0)
    result = doctest.DocTestRunner().run(test)
    assert result.attempted > 3
    assert not result.failed


@pytest.mark.parametrize("page", ["README.md", "docs/daily.md"])
def test_the_docs_show_what_is_printed(cli, page):
    (session,) = blocks(page, "console")
    for step in session.split("$ jumpwatch ")[1:]:
        command, _, shown = step.partition("\n")
        assert cli(*shlex.split(command)).output == shown
    assert " jump " in shown


def test_the_recipe_for_a_new_detector(monkeypatch):
    names = {}
    exec(blocks("CONTRIBUTING.md", "python")[0], names)
    monkeypatch.setitem(METHODS, "record", names["Record"])
    events, scores = scanned(series(prices([*noise(300), 0.02, *noise(20)])), method="record")
    assert story(events) == [("jump", "confirmed", None)]
    assert scores["jump"][300] == scores["jump"].sum() == 1


def test_the_dataframe_example(capsys):
    runpy.run_path(ROOT / "examples/scan_a_dataframe.py")
    assert re.search(r"BTC 2024-05-01 16:40:00\+00:00 +jump +confirmed", capsys.readouterr().out)


def test_the_live_loop_example_repeats_nothing_after_a_restart(capsys):
    for _ in range(2):
        runpy.run_path(ROOT / "examples/live_loop.py")
    assert [line.rsplit(" -", 1)[0] for line in capsys.readouterr().out.splitlines()] == [
        "2024-05-01T06:40:00Z BTC jump provisional",
        "2024-05-01T06:40:00Z BTC jump confirmed",
        "rejected: {}",
        "rejected: {'late': 499, 'duplicate': 1}",
    ]


def test_the_api_reference_is_current():
    module("griffe")
    made = subprocess.check_output([sys.executable, "docs/make_api.py"], cwd=ROOT, text=True)
    assert made == (ROOT / "docs/api.md").read_text(), "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = Path(page.parent, target) if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]

import math
import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest

from jumpwatch.detector.jit import inner, step
from jumpwatch.detector.jit.cache_files import sources
from jumpwatch.detector.jit.interpreter import interpret
from tests.support.tools import ROOT, module


@pytest.mark.parametrize("helper", [step, inner])
def test_a_helper_is_compiled_once_whatever_its_constants_and_widths(helper):
    @helper
    def scaled(value: float, times: int, negated: bool) -> float:
        return -value * value * times if negated else value * value * times

    @numba.njit
    def caller(narrow, count):
        return scaled(narrow, 1, False), scaled(3, count, True), scaled(0.5, 2, count > 0)

    third = np.float32(1 / 3)
    assert caller(third, np.int8(2)) == (float(third) ** 2, -18, -0.5)
    assert len(scaled.signatures) == 1
    assert scaled(2.0, 3, False) == 12


@pytest.mark.parametrize(
    "function",
    [
        lambda narrow, small, zero: narrow * 0.1,
        lambda narrow, small, zero: narrow * narrow,
        lambda narrow, small, zero: max(narrow, zero) * narrow,
        lambda narrow, small, zero: small * 1000 + int(narrow),
        lambda narrow, small, zero: (1 / zero, zero / zero),
        lambda narrow, small, zero: (math.log(zero), math.sqrt(zero - 1), math.exp(zero + 1000)),
    ],
)
def test_interpreted_arithmetic_is_numbas(function):
    arguments = np.float32(1 / 3), np.int8(100), 0.0
    compiled = numba.njit(error_model="numpy")(function)
    np.testing.assert_equal(interpret(function, *arguments), compiled(*arguments))


def test_a_digest_covers_every_file_that_its_module_imports():
    graph = module("grimp").build_graph("jumpwatch", cache_dir=None)
    for name in graph.find_modules_directly_imported_by("jumpwatch"):
        graph.remove_import(importer="jumpwatch", imported=name)
    for name in graph.find_downstream_modules("jumpwatch.detector.jit"):
        imported = graph.find_upstream_modules(name) - {"jumpwatch"} | {name}
        paths = (path.as_posix().removesuffix("/__init__.py") for path in sources(name))
        covered = {path.removesuffix(".py").rpartition("/jumpwatch/")[2] for path in paths}
        assert covered >= {each.removeprefix("jumpwatch.").replace(".", "/") for each in imported}


TINY = """
from jumpwatch.detector.jit import kernel
from jumpwatch.detector.middle import SIZE

@kernel
def size():
    return SIZE
"""


class Install:
    """A copy of the package with one more kernel, whose constant is two imports away."""

    def __init__(self, root, cache):
        self._root, self._cache, self._folder = root, cache, root / "jumpwatch" / "detector"
        shutil.copytree(ROOT / "detector" / "jit", self._folder / "jit")
        (root / "jumpwatch" / "__init__.py").touch()
        (self._folder / "tiny.py").write_text(TINY)
        (self._folder / "middle.py").write_text("from jumpwatch.detector.far import SIZE")
        self.set(1)

    def set(self, size):
        (self._folder / "far.py").write_text(f"SIZE = {size}")

    def run(self, **variables):
        script = "from jumpwatch.detector.tiny import size; print(size())"
        env = os.environ | {"NUMBA_CACHE_DIR": str(self._cache)} | variables
        command = [sys.executable, "-B", "-c", script]
        return int(subprocess.check_output(command, cwd=self._root, env=env))


def test_a_changed_constant_is_compiled_in_and_only_its_old_files_go(tmp_path):
    def files():
        return set(tmp_path.glob("cache/*/*"))

    ours, other = (Install(tmp_path / name, tmp_path / "cache") for name in ("ours", "other"))
    other.run()
    kept = files()
    assert ours.run(NUMBA_BOUNDSCHECK="1") == ours.run(NUMBA_BOUNDSCHECK="0") == 1
    old = files() - kept
    assert len(old) == 4
    folder = min(old).parent
    (folder / "removed.kernel_00000000-1.py311.nbi").touch()

    ours.set(2)
    # A version at the same path in another container has just written this.
    (theirs := folder / "tiny.size_00000000-5.py311.nbi").touch()
    os.utime(theirs, (later := theirs.stat().st_mtime + 1, later))
    assert ours.run() == 2
    assert kept | {theirs} <= files()
    assert len(files() - kept - {theirs}) == 2
    assert not old & files()

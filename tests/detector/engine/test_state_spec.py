"""State is stored by name, so that a later release can add, drop and change fields."""

from typing import ClassVar

import numpy as np
import pytest

from jumpwatch.detector.engine.checkpoint import dump_state, restore_state
from jumpwatch.detector.envelope import CorruptCheckpoint, IncompatibleCheckpoint
from jumpwatch.detector.stages.base import BarScores, Findings, Stage
from jumpwatch.detector.stages.methods import METHODS
from jumpwatch.detector.state_spec import StateSpec, row_of
from tests.support.markets import engine, joined, series

INNER = np.dtype([("level", "f4"), ("pair", "i8", 2)], align=True)
FIRST = StateSpec(
    "toy", {"main": np.dtype([("flag", "?"), ("inner", INNER)]), "ring": row_of(3, "f8")}
)


@pytest.fixture
def toy(monkeypatch):
    """Makes an engine whose method does nothing but own the given state."""

    def make(spec):
        class Toy(Stage):
            state: ClassVar = spec

            def detect(self, state, features):
                return Findings(scores=BarScores(*np.zeros((3, len(features.bars)))))

        monkeypatch.setitem(METHODS, "toy", Toy)
        return engine(method="toy")

    return make


@pytest.fixture
def saved(toy):
    detector = toy(FIRST)
    detector.push(joined([series([1.0], symbol="A"), series([1.0], symbol="B")]))
    state = detector.symbols.used("toy")
    state["main"][:] = [(True, (1.5, (1, 2))), (False, (2.5, (3, 4)))]
    state["ring"][:] = [[1, 2, 3], [4, 5, 6]]
    return dump_state(detector)


def test_fields_may_be_added_dropped_moved_and_widened(toy, saved):
    inner = np.dtype([("pair", "i8", 2), ("added", "f8"), ("level", "f8")])
    arrays = {"new": row_of(2, "i1"), "ring": row_of(3, "f8"), "main": np.dtype([("inner", inner)])}
    detector = toy(StateSpec("toy", arrays, defaults={"main.inner.added": 7}))
    restore_state(detector, saved)
    detector.push(series([1.0], symbol="C"))
    state = detector.symbols.used("toy")
    assert state["main"]["inner"]["pair"].tolist() == [[1, 2], [3, 4], [0, 0]]
    assert state["main"]["inner"][["added", "level"]].tolist() == [(7, 1.5), (7, 2.5), (7, 0)]
    assert state["ring"].tolist() == [[1, 2, 3], [4, 5, 6], [0, 0, 0]]
    assert not state["new"].any()


def test_migrations_run_in_turn_from_the_stored_version(toy, saved):
    def migrate(version, fields):
        if version == 1:
            return {"total": fields["ring"].sum(axis=1), "ring": -fields["ring"]}
        return fields | {"total": fields["total"] * 10}

    arrays = {"total": np.dtype("f8"), "ring": row_of(3, "f8")}
    detector = toy(StateSpec("toy", arrays, version=3, migrate=migrate))
    for _ in range(2):  # The second time it is of version 3 already.
        restore_state(detector, saved)
        assert detector.symbols.used("toy")["total"].tolist() == [60, 150]
        assert detector.symbols.used("toy")["ring"][0].tolist() == [-1, -2, -3]
        saved = dump_state(detector)
    with pytest.raises(IncompatibleCheckpoint, match="toy has version 3"):
        restore_state(toy(FIRST), saved)


def test_a_stage_whose_window_has_changed_starts_afresh(toy, saved):
    detector = toy(StateSpec("toy", {**FIRST.arrays, "ring": row_of(4, "f8")}))
    restore_state(detector, saved)
    assert list(detector.symbols.rows) == ["A", "B"]
    assert not detector.symbols.used("toy")["main"]["flag"].any()


def test_state_that_its_owner_refuses_is_corrupt(toy, saved):
    with pytest.raises(CorruptCheckpoint, match="toy"):
        restore_state(toy(StateSpec("toy", FIRST.arrays, is_sound=lambda _: False)), saved)

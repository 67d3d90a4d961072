"""Rows of episodes: their rules, `scan --episodes`, and the frame."""

import copy
import io
import json
import pickle

import pandas as pd
import pytest
from msgspec.structs import replace

import jumpwatch
from jumpwatch.detector.episode_rows import by_episode, episode_rows
from jumpwatch.detector.filters import EventFilter
from tests.support.episodes import fall, part
from tests.support.markets import SIGMA, noise, prices, times
from tests.support.tools import module

FORMULA = "=SUM(A1)"
RETURNS = [*noise(300), -0.03, 0, -0.03, *noise(200), 0.01, *noise(60)]
FRAME = pd.DataFrame(
    {
        "symbol": FORMULA,
        "time": pd.to_datetime(times(len(RETURNS)), utc=True),
        "close": prices(RETURNS),
    }
)


def rows(events, **filters):
    return list(episode_rows(by_episode(events).values(), EventFilter(**filters)))


@pytest.fixture
def bars(tmp_path):
    FRAME.to_csv(tmp_path / "bars.csv", index=False)
    return tmp_path / "bars.csv"


def test_the_latest_event_gives_the_figures_and_all_give_the_status():
    events = fall()
    stages = [rows(events[:count]) for count in range(1, len(events) + 1)]
    assert [(row.status, row.change, row.kinds, row.events) for (row,) in stages] == [
        ("provisional", -0.02, ("jump",), 1),
        ("provisional", -0.05, ("jump", "move"), 2),
        ("provisional", -0.3, ("jump", "move", "spike"), 3),
        ("provisional", -0.3, ("jump", "move", "spike"), 3),
        ("provisional", -0.3, ("jump", "move", "spike"), 3),
        ("confirmed", -0.06, ("jump", "move"), 3),
    ]
    (row,) = stages[-1]
    assert (row.episode, row.rarity, row.rank, row.reason) == (events[0].id, 49.0, 3, None)
    (undone,) = rows([events[0], replace(events[0], status="retracted", reason="bad_print")])
    assert (undone.status, undone.kinds, undone.reason) == ("retracted", ("jump",), "bad_print")


@pytest.mark.parametrize(
    ("filters", "passes"),
    [
        ({"min_change": 0.055, "kind": ("jump",), "status": ("confirmed",)}, True),
        ({"min_rarity": 49}, True),
        ({"min_change": 0.1}, False),
        ({"min_rarity": 50}, False),
        ({"kind": ("spike",)}, False),
        ({"status": ("provisional", "retracted")}, False),
    ],
)
def test_filters_judge_the_row_and_not_its_events(filters, passes):
    assert rows(fall(), **filters) == rows(fall()) * passes


def test_an_event_of_an_earlier_release_is_its_own_episode_and_other_kinds_are_none():
    old = [
        replace(part("X", kind, 3, -0.02), episode=None, swing=None, rarity=None, as_of=None)
        for kind in ("jump", "move", "regime", "market")
    ]
    old[1] = replace(old[1], since="2025-04-07T14:00:00Z", until="2025-04-07T14:10:00Z")
    assert [(row.episode, row.start[11:16], row.end[11:16], row.change) for row in rows(old)] == [
        (old[0].id, "14:06", "14:08", -0.01),
        (old[1].id, "14:00", "14:12", -0.01),
    ]


def test_the_three_formats_and_the_frame_agree_with_the_bars(cli, bars):
    def printed(form, *flags):
        return cli("scan", bars, "--format", form, *flags).stdout

    down, up = map(json.loads, printed("jsonl", "--episodes").splitlines())
    closes = FRAME.set_index(FRAME.time + pd.Timedelta("2min")).close
    assert down["change"] == pytest.approx(closes[down["end"]] / closes[down["start"]] - 1, 1e-4)
    assert (down["change"] < -0.055, down["events"] > 1, up["change"] > 0) == (True, True, True)
    assert f"{down['change']:+.2%}" in printed("table", "--episodes").splitlines()[1]
    assert printed("jsonl", "--episodes", "--min-change", 0.05).count("\n") == 1

    table = pd.read_csv(io.StringIO(printed("csv", "--episodes")))
    events = pd.read_csv(io.StringIO(printed("csv")))
    frame = jumpwatch.scan(FRAME).episodes
    assert list(table) == list(frame)
    assert ({*table.symbol}, {*frame.symbol}) == ({f"'{FORMULA}"}, {FORMULA})
    for flat in (table, frame):
        assert flat.change.tolist() == pytest.approx([down["change"], up["change"]])
        assert flat.kinds[0] == " ".join(down["kinds"])
        assert dict(zip(flat.episode, flat.events, strict=True)) == dict(
            events.groupby("episode").id.nunique()
        )
    assert frame.end[0] == pd.Timestamp(down["end"])


def test_flags_that_make_no_sense_with_episodes_are_refused(cli, bars):
    assert "only one" in cli("scan", bars, "--episodes", "--messages", status=2).stderr
    assert "jump, move" in cli("scan", bars, "--episodes", "--kind", "market", status=2).stderr


def test_a_result_is_still_a_pair():
    result = jumpwatch.scan(FRAME)
    events, scores = result
    assert (len(result), result._fields) == (2, ("events", "scores"))
    assert result[0] is result.events is result._asdict()["events"] is events
    assert jumpwatch.ScanResult(events, scores).episodes is None
    for other in (copy.copy(result), copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        assert other.scores.equals(scores)
        assert other.episodes.equals(result.episodes)
    calm = jumpwatch.scan(FRAME[:300]).episodes
    assert (len(calm), dict(calm.dtypes)) == (0, dict(result.episodes.dtypes))
    polars = jumpwatch.scan(module("polars").from_pandas(FRAME)).episodes
    assert polars["episode"].to_list() == result.episodes.episode.tolist()


def test_frames_say_when_a_status_was_known_and_what_the_local_sigma_was():
    events, scores = jumpwatch.scan(FRAME)
    first = events[events.id == events.id[0]]
    assert ((first.as_of - first.time) / pd.Timedelta("2min")).tolist() == [1, 9]
    assert scores.sigma[300] == pytest.approx(SIGMA, rel=0.5)
    assert scores["return"][300] / scores.sigma[300] == pytest.approx(events.local[0], rel=0.01)

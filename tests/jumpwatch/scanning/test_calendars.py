"""Several markets in one file or feed."""

import pandas as pd
import pytest

import jumpwatch
from jumpwatch.detector.envelope import seal
from jumpwatch.detector.errors import InputError
from tests.support.markets import in_order, markets, noise, prices, series, times

OWN = {"SPY": "XNYS", "BTC-USD": "24/7", "SAP.DE": "XETR", "EURUSD=X": "24/5"}
CALENDAR = "XNYS,*-USD=24/7,*.DE=XETR,*=X=24/5"
CLOSES = prices([*noise(750), 0.04, *noise(49)])
EACH = {name: series(CLOSES, times(800, calendar=own), name) for name, own in OWN.items()}
FEED = in_order(*EACH.values())


def pushed(detector, bars):
    return detector.push_many(bars.symbol, bars.time, bars.close)


def test_each_symbol_is_judged_as_if_it_were_alone_with_its_calendar(cli, tmp_path):
    alone = [
        event
        for name, own in OWN.items()
        for event in pushed(jumpwatch.Detector(calendar=own), EACH[name])
    ]
    expected = sorted((event.id, event.status) for event in alone)
    assert len(expected) == 2 * len(OWN)
    live = pushed(jumpwatch.Detector(calendar=CALENDAR), FEED)
    assert sorted((event.id, event.status) for event in live) == expected

    stamps = pd.to_datetime(FEED.time, utc=True)
    table = pd.DataFrame({"symbol": FEED.symbol, "time": stamps, "close": FEED.close})
    events, scores = jumpwatch.scan(table, calendar=CALENDAR)
    assert sorted(zip(events["id"], events["status"], strict=True)) == expected
    assert len(scores) == len(FEED)

    table.to_csv(path := tmp_path / "all.csv", index=False)
    cli("scan", path, "--calendar", CALENDAR, "--scores", tmp_path / "scores.csv")
    assert pd.read_csv(tmp_path / "scores.csv")["symbol"].value_counts().tolist() == [800] * 4


@pytest.mark.parametrize("before", ["XNYS", "XNYS,*.DE=XETR"])
def test_adding_a_pattern_keeps_the_other_symbols_warm(before):
    old, new = markets(calendar=before), markets(calendar=CALENDAR)
    old.engines["XNYS"].push(in_order(EACH["SPY"][:745], EACH["BTC-USD"][:745]))
    new.restore(seal(old.snapshot()))
    assert list(new.engines["XNYS"].symbols.rows) == ["SPY"]
    events = new.engines["XNYS"].push(EACH["SPY"][745:]).events
    assert [event.symbol for event in events if event.kind != "incident"] == ["SPY"] * 2


def test_a_detector_of_several_markets_is_saved_whole(tmp_path):
    first = jumpwatch.Detector(calendar=CALENDAR)
    events = pushed(first, FEED[:2000])
    first.save(tmp_path / "saved")
    events += pushed(jumpwatch.Detector.load(tmp_path / "saved"), FEED[2000:])
    whole = pushed(jumpwatch.Detector(calendar=CALENDAR), FEED)
    assert sorted(event.to_json() for event in events) == sorted(e.to_json() for e in whole)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("XNYS,XETR", "two defaults"), ("XNYS,*-USD=", "must look like"), ("*.DE=XETX", "XETX")],
)
def test_a_bad_assignment_names_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        jumpwatch.Detector(calendar=text)

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import jumpwatch
from jumpwatch.detector.engine.market_events import is_unusual
from tests.support.markets import SIGMA, market_events, noise, prices, shocked, simulated, times
from tests.support.tools import shared


@pytest.mark.parametrize(("symbols", "jumping"), [(5, 5), (14, 5), (100, 12), (10_000, 400)])
def test_one_event_for_few_symbols_or_many(symbols, jumping):
    (event,) = market_events(shocked(symbols, jumping))
    assert (event.kind, event.status, event.symbol) == ("market", "confirmed", "*")
    assert (event.count, event.of, event.time) == (jumping, symbols, "2024-01-02T16:30:00Z")
    assert event.log_return == pytest.approx(-0.03 - 0.0001 * (jumping - 1) / 2)
    assert event.change == pytest.approx(math.expm1(event.log_return))
    largest = range(jumping - 1, max(jumping - 11, -1), -1)
    assert [mover.symbol for mover in event.movers] == [f"S{number}" for number in largest]


@pytest.mark.parametrize(("symbols", "jumping"), [(4, 4), (14, 4), (100, 6), (10_000, 200)])
def test_a_few_symbols_or_a_usual_share_are_none(symbols, jumping):
    assert market_events(shocked(symbols, jumping)) == []


@pytest.mark.parametrize("tested", [5, 14, 40, 500, 5000])
@pytest.mark.parametrize(("opened", "usual"), [(0, 0.01), (1, 0.05)])
def test_the_limit_is_the_binomial_tail(tested, opened, usual):
    least = next(n for n in range(tested + 1) if is_unusual(n, tested, opened * tested))
    assert binom.sf(least - 1, tested, usual) < 1e-5
    assert least <= max(5, 3 * usual * tested + 1, binom.isf(1e-5, tested, usual) + 2)


def test_independent_symbols_give_none():
    assert market_events(simulated("bates", symbols=300, bars=1500)) == []
    assert (
        market_events(simulated(symbols=200, bars=2000, settings={"market_jump_share": "0"})) == []
    )


def test_an_opening_that_moves_everything_is_one_and_the_order_of_a_file_is_no_matter(
    cli, tmp_path
):
    stamps, closes = pd.to_datetime(times(195 * 6), utc=True), {}
    for number in range(12):
        returns = noise(len(stamps), number)
        returns[195 * 5] = -150 * SIGMA
        closes[f"S{number}"] = prices(returns)
    wide = pd.DataFrame(closes, stamps.rename("time"))
    wide.reset_index().melt("time", None, "symbol", "close").to_csv(tmp_path / "b.csv", index=False)
    last = json.loads(cli("scan", tmp_path / "b.csv", "--format", "jsonl").stdout.splitlines()[-1])
    row = jumpwatch.scan(wide).events.iloc[-1]
    assert (last["kind"], last["count"], last["of"], last["id"]) == ("market", 12, 12, row["id"])
    assert (row["count"], row["change"]) == (12, last["change"])
    assert "-13.93%  " in (table := cli("scan", tmp_path / "b.csv").stdout)
    assert "12 of 12 symbols: S" in table


def test_a_fall_of_70_percent_reads_so(cli, tmp_path):
    closes = prices([*noise(300), np.log(0.3), *noise(20)])
    pd.DataFrame({"time": times(321), "close": closes}).to_csv(tmp_path / "b.csv", index=False)
    assert "-70.00%" in cli("scan", tmp_path / "b.csv").stdout
    assert jumpwatch.scan(closes).events["change"].tolist() == pytest.approx([-0.7, -0.7])


def test_the_four_shocks_of_the_real_stocks(cli):
    printed = cli(
        "scan", shared("data/news/stocks_2m_2024-2025.csv.gz"), "--format", "jsonl"
    ).stdout
    found = [e["time"][:16] for e in map(json.loads, printed.splitlines()) if e["kind"] == "market"]
    assert {"2024-09-18T18:00", "2025-04-07T14:10", "2025-04-09T17:18", "2025-08-22T14:00"} <= {
        *found
    }
    assert len(found) <= 60

import io
import json
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jumpwatch
from benchmarks.daily_tests import rejections, simulated_days
from jumpwatch.scanning.realised import sessions
from jumpwatch.scanning.realised.measures import measure_sessions
from tests import naive
from tests.support.markets import noise, prices, simulated, times
from tests.support.tools import module, shared

pytestmark = pytest.mark.filterwarnings("ignore::jumpwatch.DataWarning")


def frame(returns, symbol="X", **settings):
    stamps = pd.to_datetime(times(len(returns), **settings), utc=True)
    return pd.DataFrame({"time": stamps, "symbol": symbol, "close": prices(returns)})


@given(
    st.integers(20, 90),
    st.integers(0, 99),
    st.sampled_from([1e-6, 1e-3, 0.02]),
    st.floats(-0.3, 0.3),
)
def test_the_kernel_equals_the_formulas(n, seed, sigma, jump):
    returns = sigma * np.random.default_rng(seed).standard_t(5, n)
    returns[seed % n] += jump
    (found,) = measure_sessions(np.r_[0.5, returns], [1, n + 1])[1:]
    for name, expected in naive.daily_measures(returns).items():
        assert found[name] == pytest.approx(
            expected, rel=1e-8, abs=1e-9 * (name in ("bns", "jo", "aj"))
        )


@pytest.mark.parametrize("by_symbol", [False, True])
def test_sessions_equal_a_plain_grouping(monkeypatch, by_symbol):
    monkeypatch.setattr(sessions, "_AT_ONCE", 500)
    bars = simulated(symbols=40, bars=2000, settings={"stale_rate": "0"})
    table = pd.DataFrame(
        {"time": pd.to_datetime(bars.time, utc=True), "symbol": bars.symbol, "close": bars.close}
    )
    days = jumpwatch.daily(table.sort_values(["symbol", "time"]) if by_symbol else table)
    groups = table.groupby(["symbol", table.time.dt.tz_localize(None).dt.normalize()]).close
    assert list(zip(days.symbol, days.date, strict=True)) == list(groups.groups)
    np.testing.assert_allclose(
        days.rv, groups.apply(lambda closes: (np.log(closes).diff() ** 2).sum())
    )
    for row in days[::37].itertuples():
        expected = naive.daily_measures(np.diff(np.log(groups.get_group((row.symbol, row.date)))))
        assert {name: getattr(row, name) for name in expected} == pytest.approx(expected, rel=1e-7)
        below = NormalDist().cdf
        p = [below(-row.bns), 2 * below(-abs(row.jo)), below(row.aj)]
        assert [row.bns_p, row.jo_p, row.aj_p] == pytest.approx(p, abs=1e-12)
        assert [row.bns_jump, row.jo_jump, row.aj_jump] == [each < 0.01 for each in p]
    events = jumpwatch.scan(table).events.drop_duplicates("id", keep="last")
    jumps = events[(events.status != "retracted") & (events.kind == "jump")]
    assert (
        days.groupby("symbol").jumps.sum().loc[lambda n: n > 0].to_dict()
        == jumps.symbol.value_counts().to_dict()
    )


def test_it_equals_highfrequency():
    reference = pd.read_csv(shared("data/reference/daily_aapl.csv"), parse_dates=["date"])
    stocks = pd.read_csv(shared("data/news/stocks_2m_2024-2025.csv.gz"))
    days = jumpwatch.daily(stocks[stocks.symbol == "AAPL"]).set_index("date").loc[reference.date]
    for name in ("returns", "rv", "bv", "medrv", "bns"):
        np.testing.assert_allclose(days[name], reference[name], rtol=1e-9)


def test_size_and_power():
    for size in rejections(simulated_days(2000, 1440, 0, steady=True), 0.05).values():
        assert 0.03 < size < 0.07
    assert min(rejections(simulated_days(300, 1440, 0.5, steady=False), 0.05).values()) > 0.9


def test_a_short_or_flat_day_gets_blanks():
    returns = noise(4 * 195 + 10)
    bar = np.arange(len(returns))
    returns[(bar >= 195) & (bar < 585) & (bar % 3 > 0)] = 0  # Longer runs would be frozen.
    returns[500] = 0.02
    with pytest.warns(jumpwatch.DataWarning, match="3 of 5 sessions are too short or flat"):
        days = jumpwatch.daily(frame(returns))
    assert days.returns.tolist() == [194, 194, 194, 194, 9]
    assert days.rv.notna().tolist() == [True] * 5
    for name in ("bns", "jo_p", "aj_jump", "jump_share"):
        assert days[name].notna().tolist() == [True, False, False, True, False]


def test_only_a_night_is_left_out():
    assert jumpwatch.daily(frame(noise(96), calendar="XSHG", interval="5m")).returns.tolist() == [
        47,
        47,
    ]
    assert jumpwatch.daily(frame(noise(576), calendar="24/7", interval="5m")).returns.tolist() == [
        287,
        288,
    ]


def test_daily_bars_are_not_tested():
    with pytest.warns(jumpwatch.DataWarning, match="need intraday bars"):
        days = jumpwatch.daily(frame(noise(100), interval="1d"))
    assert (len(days), days.rv.count()) == (100, 0)


def test_polars_in_and_out():
    polars = module("polars")
    assert jumpwatch.daily(polars.from_pandas(frame(noise(390))))["returns"].to_list() == [194, 194]


def test_the_command_in_each_format(cli, tmp_path):
    returns = noise(3 * 195 + 2)
    returns[300] = -0.03
    bars = frame(returns, "=X")
    bars.to_csv(path := tmp_path / "bars.csv", index=False)
    expected = jumpwatch.daily(path)
    table = pd.read_csv(io.StringIO(cli("daily", path, "--format", "csv").stdout))
    assert list(table) == list(expected)
    np.testing.assert_allclose(table.bns, expected.bns, rtol=1e-13)
    assert (table.symbol[0], table.date[1], table.bns_jump[1]) == ("'=X", "2024-01-03", 1)
    rows = list(map(json.loads, cli("daily", path, "--format", "jsonl").stdout.splitlines()))
    assert [row["bns_jump"] for row in rows] == [False, True, False, None]
    assert (rows[1]["events"], rows[1]["rv"]) == ("18:00Z jump -2.96%", expected.rv[1])
    assert "0.0000*" in cli("daily", path).stdout.splitlines()[2]
    assert (
        "BNS 3," in cli("daily", path, "--alpha", "0.9999", "--out", tmp_path / "days.csv").stderr
    )
    assert len(pd.read_csv(tmp_path / "days.csv")) == 4
    assert "would be overwritten" in cli("daily", path, "--out", path, status=2).stderr

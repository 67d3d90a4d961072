import pytest

from jumpwatch.detector.releases import Impact, Release, Releases
from jumpwatch.detector.times import DAY, HOUR, MINUTE, parse_time

NOON = parse_time("2024-01-11T12:00:00Z")
MIDNIGHT = NOON - 12 * HOUR


def due(minutes, name="CPI", **fields):
    return Release(NOON + minutes * MINUTE, name, **fields)


def chosen(*rows, minutes=4, symbol="SPY"):
    """For a move from noon on."""
    found = Releases(rows).with_move(symbol, NOON, NOON + minutes * MINUTE)
    return found and found.name


@pytest.mark.parametrize(
    ("minutes", "name"), [(-11, None), (-10, "CPI"), (0, "CPI"), (3, "CPI"), (4, None)]
)
def test_a_release_counts_from_ten_minutes_before_a_move_until_its_end(minutes, name):
    assert chosen(due(minutes)) == name


def test_a_move_of_over_an_hour_takes_only_high_impact_or_the_symbols_own():
    medium = due(1, impact=Impact.MEDIUM)
    assert (chosen(medium, minutes=60), chosen(medium, minutes=61)) == ("CPI", None)
    assert chosen(due(1), minutes=61) == "CPI"
    assert chosen(due(1, symbol="SPY", impact=Impact.LOW), minutes=61) == "CPI"


def test_a_whole_day_goes_only_with_a_long_move_that_touches_it():
    today = Release(MIDNIGHT, "Budget", whole_day=True)
    assert (chosen(today, minutes=60), chosen(today, minutes=61)) == (None, "Budget")
    assert chosen(today._replace(time=NOON - DAY), minutes=61) is None
    tomorrow = today._replace(time=MIDNIGHT + DAY)
    assert (chosen(tomorrow, minutes=600), chosen(tomorrow, minutes=800)) == (None, "Budget")


def test_the_symbols_own_wins_then_one_during_the_move_then_impact_then_the_first():
    ranked = [
        due(-5, "own", symbol="SPY", impact=Impact.LOW),
        due(1, "first", impact=Impact.MEDIUM),
        due(1, "second", impact=Impact.MEDIUM),
        due(0, "light", impact=Impact.LOW),
        due(-1, "before"),
    ]
    assert [chosen(*ranked[at:]) for at in range(5)] == [each.name for each in ranked]


@pytest.mark.parametrize(
    ("symbol", "names"),
    [
        ("EURUSD", "all EUR USD"),
        ("eur/jpy", "all EUR JPY"),
        ("OANDA:EUR_JPY", "all EUR JPY"),
        ("BTCUSDT", "all USD coins"),
        ("ETHBTC", "all USD"),
        ("EURN", "all USD"),
        ("aapl", "all USD shares"),
    ],
)
def test_which_releases_are_about_a_symbol(symbol, names):
    rows = [due(0, "all"), *(due(0, each, currency=each) for each in ("EUR", "JPY", "USD"))]
    rows += due(0, "coins", symbol="btc*"), due(0, "shares", symbol="MSFT, AAPL", currency="JPY")
    releases = Releases(rows)
    assert [each.name for each in releases.between(NOON, NOON + 1, symbol)] == names.split()
    assert releases.between(NOON, NOON + 1) == rows


def test_replacing_sorts_drops_repeats_and_forgets():
    releases = Releases([due(0, currency="EUR")])
    releases.replace([due(2, currency="USD"), due(1), due(1)])
    assert releases.between(NOON, NOON + HOUR, "EURJPY") == [due(1), due(2, currency="USD")]


def test_a_chart_takes_a_whole_day_that_began_before_it():
    today, yesterday = (Release(MIDNIGHT - n * DAY, "Budget", whole_day=True) for n in (0, 1))
    releases = Releases([today, yesterday, due(-1), due(0), due(60)])
    assert releases.on_chart("SPY", NOON, NOON + HOUR) == [today, due(0)]

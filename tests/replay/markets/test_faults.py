import hashlib

import numpy as np
import pandas as pd
import pytest

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.times import format_time, parse_time
from jumpwatch.replay.markets.base import JUMP
from jumpwatch.replay.markets.faults import NEVER, REASONS
from jumpwatch.replay.markets.simulation import Simulation
from tests.support.markets import played

PRICES = ["close", "open", "high", "low"]
FAULTY = {"symbols": 5, "bars": 700, "venues": 3, "plant": ("all",), "plant_every": 200}


def frame(simulation, size=1 << 16):
    parts = [
        {"series": c.bars.symbol, "time": c.bars.time, "close": c.bars.close}
        | c.bars.candle_columns()
        | {"truth": c.truth, "fault": c.fault}
        for c in simulation.chunks(size)
        if len(c.bars)
    ]
    return pd.DataFrame({name: np.concatenate([p[name] for p in parts]) for name in parts[0]})


def test_a_seed_keeps_its_bars():
    bars = frame(Simulation(market="realistic", symbols=3, bars=400, settings={"tick": "0.01"}))
    assert (
        hashlib.sha256(bars[PRICES].round(2).to_csv().encode()).hexdigest()[:12] == "456c29423648"
    )


def test_venues_quote_one_price_with_a_little_noise_and_their_own_volume():
    true, quoted = (frame(Simulation(symbols=1, venues=count)) for count in (1, 3))
    table = quoted.pivot(index="time", columns="series")
    assert list(table.close) == ["SIM000@v1", "SIM000@v2", "SIM000@v3"]
    noise = np.log(table.close.div(true.close.to_numpy(), axis=0))
    sigma = np.log(true.close).diff()[true.truth != JUMP].std()
    assert (noise.std() / sigma).between(0.08, 0.12).all()
    assert abs(noise.corr().iloc[0, 1]) < 0.1
    assert list(table.volume.sum() / true.volume.sum()) == pytest.approx([1, 0.5, 0.33], rel=0.1)
    assert (quoted[PRICES].max(axis=1) == quoted.high).all()
    assert (quoted[PRICES].min(axis=1) == quoted.low).all()


def test_venues_keep_to_the_tick():
    bars = frame(Simulation(market="realistic", bars=50, venues=2, settings={"tick": "0.05"}))
    assert np.allclose(bars[PRICES] * 20, (bars[PRICES] * 20).round(), rtol=0)


@pytest.mark.parametrize("size", [1, 100])
def test_the_chunk_size_changes_no_bar_and_no_status(size):
    simulation = Simulation(market="realistic", settings={"missing_rate": "0.2"}, **FAULTY)
    pd.testing.assert_frame_equal(frame(simulation), frame(simulation, size))
    statuses = [[s for c in simulation.chunks(n) for s in c.statuses] for n in (size, 1 << 16)]
    assert statuses[0] == statuses[1] != []


def test_each_fault_does_what_its_truth_says_and_nothing_else():
    simulation = Simulation(**FAULTY)
    faulty = frame(simulation).set_index(["series", "time"])
    expected = frame(Simulation(**FAULTY | {"plant": ()})).set_index(["series", "time"])
    faults = list(simulation.faults())
    assert {fault.reason for fault in faults} == {*REASONS}
    for reason, name, since, until, factor in faults:
        series, time = (expected.index.get_level_values(level) for level in (0, 1))
        inside = (series == name) & (time >= since) & (time < until)
        assert 15 <= inside.sum() <= 60 or until == NEVER
        assert (abs(np.log(factor)) > 0.02) == (reason in ("unit_change", "diverged"))
        expected.loc[inside, PRICES] *= factor
        expected.loc[inside, "fault"] = reason
        if reason == "frozen":
            last = expected.close[(series == name) & (time < since)].iloc[-1]
            expected.loc[inside, [*PRICES, "volume"]] = [last] * 4 + [0]
        elif reason in ("silent", "halted"):
            expected = expected[~inside]
    pd.testing.assert_frame_equal(faulty.drop(columns="truth"), expected.drop(columns="truth"))


def test_no_jump_is_claimed_where_prices_are_not_believed():
    simulation = Simulation(settings={"jumps_per_year": "20000"}, **FAULTY)
    bars = frame(simulation)
    share = (bars.truth == JUMP).groupby(bars.fault).mean()
    assert share["frozen"] == share["unit_change"] == 0 < min(share[""], share["diverged"])
    ends = [(f.series, f.until) for f in simulation.faults() if f.reason != "diverged"]
    assert not bars.set_index(["series", "time"]).truth.reindex(ends).eq(JUMP).any()


def test_a_halt_is_announced_for_every_venue_before_the_bars_of_its_time():
    simulation, said, latest = Simulation(**FAULTY | {"plant": ("halted",)}), [], 0
    for chunk in simulation.chunks():
        assert all(latest < each.time <= chunk.bars.time.min() for each in chunk.statuses)
        said += [each[:3] for each in chunk.statuses]
        latest = chunk.bars.time.max()
    faults = list(simulation.faults())
    assert len({fault.series for fault in faults}) == 15
    halts = [(fault.series, fault.since, "halted") for fault in faults]
    resumptions = [(f.series, f.until, "resumed") for f in faults if f.until != NEVER]
    assert sorted(said) == sorted(halts + resumptions)


@pytest.mark.parametrize("plant", [(), ("all",)], ids=["clean", "faulty"])
@pytest.mark.parametrize("venues", [1, 3])
@pytest.mark.parametrize("market", ["bates", "realistic"])
def test_the_engine_finds_each_planted_fault_and_no_other(market, venues, plant):
    settings = {"stale_rate": "0", "missing_rate": "0"} if market == "realistic" else {}
    simulation = Simulation(market=market, settings=settings, venues=venues, plant=plant)
    last, faults = {e.id: e for e in played(simulation.chunks())}.values(), [*simulation.faults()]
    assert len({fault.reason for fault in faults}) == len(plant) * (4 + (venues > 1))
    assert {(e.reason, e.symbol, e.since, e.until) for e in last if e.kind == "incident"} == {
        (f.reason, f.series, format_time(f.since), format_time(f.until)) for f in faults
    }
    moves = [e for e in last if e.kind not in ("incident", "gap") and e.status != "retracted"]
    for fault in faults:
        own = (parse_time(e.time) for e in moves if e.symbol == fault.series)
        inside = [time for time in own if fault.since <= time <= fault.until]
        assert not inside or fault.reason == "diverged"


def test_the_file_and_its_truth_agree(cli, tmp_path):
    options = "--venues", 2, "--plant", "Frozen, silent", "--plant-every", 200, "--bars", 500
    cli("simulate", *options, "--out", tmp_path / "b.csv", "--truth", tmp_path / "t.csv")
    bars, truth = (pd.read_csv(tmp_path / name) for name in ("b.csv", "t.csv"))
    assert list(bars)[-3:] == ["stray", "venue", "fault"]
    assert {*truth.reason} == {"frozen", "silent"}
    assert truth.until.isna().any()
    marked = []
    for fault in truth.fillna("2099").itertuples():
        own = bars[(bars.symbol == fault.symbol) & (bars.venue == fault.venue)]
        inside = own[(own.time >= fault.since) & (own.time < fault.until)]
        assert inside.empty == (fault.reason == "silent")
        marked += list(inside.index)
    assert sorted(marked) == list(bars.index[bars.fault == "frozen"])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"plant": ("stuck",)}, "unknown fault 'stuck': use frozen"),
        ({"plant": ("diverged",)}, "--venues 2"),
        ({"plant": ("all",), "bars": 1000}, "less than --bars"),
        ({"plant": ("all",), "plant_every": 99}, "at least 100"),
        ({"venues": 21}, "from 1 to 20"),
    ],
)
def test_bad_options_name_their_cause(fields, cause):
    with pytest.raises(InputError, match=cause):
        Simulation(**fields)

"""What every store must do. Each test runs on Redis and on SQLite."""

import asyncio
from contextlib import asynccontextmanager

import msgspec
import numpy as np
import pytest

from jumpwatch.detector.engine.market_events import tally
from jumpwatch.detector.engine.market_returns import (
    SUM,
    PagePart,
    page_parts,
    read_returns,
    read_sums,
)
from jumpwatch.detector.service.access.redis import RedisAccess
from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.store.base import (
    MOST_PAGES,
    RETURNS_BYTES,
    START,
    Position,
    Tallies,
    entry_order,
)
from jumpwatch.detector.service.store.charts import HistoryBuffer
from jumpwatch.detector.service.store.redis.store import redis_store
from jumpwatch.detector.service.store.worker_reports import Report
from jumpwatch.notify.cursor import Cursor, Sent
from tests.support.entries import event_at
from tests.support.markets import candles, engine, market_events, noise, prices, shocked

CONFIG = PipelineConfig()


async def claimed(store, config=CONFIG):
    partition = store.partition(config, 0)
    await partition.claim()
    return partition


@asynccontextmanager
async def writing(opened):
    async with opened() as store:
        yield store, await claimed(store)


def encoded(*numbers):
    return [event_at(number).to_json() for number in numbers]


def numbers(entries):
    return [int(entry.event.id) for entry in entries]


async def stored(store):
    return [entry.event for entry in reversed((await store.events.earlier(None))[0])]


async def test_a_batch_is_published_once_whoever_repeats_it(opened):
    async with writing(opened) as (_, partition):
        await partition.publish(5, encoded(1, 2), [("late", b"{}")])
        partition.published = -1  # As if the reply had been lost.
        await partition.publish(5, encoded(1, 2), [("late", b"{}")])
    async with writing(opened) as (store, partition):
        assert partition.published == 5
        await partition.publish(6, encoded(3), [("bad_price", b"[]")])
        assert numbers((await store.events.later(START))[0]) == [1, 2, 3]
        assert await store.rejected(9) == [("bad_price", b"[]"), ("late", b"{}")]


async def test_a_checkpoint_of_many_pieces_comes_back_whole_with_its_position(opened):
    data = bytearray(range(251)) * 15_000
    async with writing(opened) as (_, partition):
        assert await partition.load_checkpoint() == b""
        await partition.save_checkpoint(data * 2, Position(1, 1))
        await partition.save_checkpoint(data, Position(3, 9))
    async with opened() as store:
        partition = store.partition(CONFIG, 0)
        assert (await partition.claim()).position == Position(3, 9)
        assert await partition.load_checkpoint() == data


async def test_events_are_paged_in_both_directions(store):
    assert (await store.events.newest(), await store.events.earlier(None)) == (START, ([], None))
    partition = await claimed(store)
    await partition.publish(0, encoded(*range(200)), [])
    await partition.publish(1, encoded(*range(200, 300)), [])
    first, after = await store.events.later(START)
    second, end = await store.events.later(after)
    assert numbers(first + second) == list(range(300))
    assert sorted(ids := [entry.id for entry in first + second], key=entry_order) == ids
    assert end == await store.events.newest()
    newer, before = await store.events.earlier(None)
    older, start = await store.events.earlier(before)
    assert (newer + older, start) == ((first + second)[::-1], None)
    assert not await store.events.is_trimmed(START)
    assert not await store.events.rewound(after)


async def test_a_waiting_reader_gets_the_next_event(store):
    partition, reader = await claimed(store), store.events.follow(START)
    waiting = asyncio.ensure_future(anext(reader))
    await asyncio.sleep(0.05)
    await partition.publish(0, encoded(7), [])
    assert numbers([await waiting]) == [7]


async def test_the_cap_drops_the_oldest_and_readers_learn_how_many(store):
    partition = await claimed(store, PipelineConfig(max_events=100))
    await partition.publish(0, encoded(0), [])
    await (cursor := Cursor(store, "desk")).load()
    stood = cursor.entry
    await partition.publish(1, encoded(*range(1, 1000)), [])
    kept = numbers(await cursor.read(1000, 0))
    assert 100 <= len(kept) <= 200
    assert kept == list(range(1 + cursor.lost, 1000))
    assert await store.events.is_trimmed(stood)
    assert await store.events.is_trimmed(START)
    assert not await store.events.is_trimmed(cursor.entry)


async def test_a_cursor_starts_at_the_end_and_goes_on_from_where_it_was_saved(opened):
    async with writing(opened) as (store, partition):
        await partition.publish(0, encoded(1), [])
        await (cursor := Cursor(store, "desk")).load()
        await partition.publish(1, encoded(2, 3, 4), [])
        assert (numbers(await cursor.read(2, 0)), cursor.behind) == ([2, 3], 1)
        for name in ("a", "b"):
            cursor.remember(name, Sent.ALERT)
        await cursor.save()
        cursor.forget("a")
        cursor.memory = b"episodes"
        await cursor.save()
        await cursor.keep_refused([event_at(2)], "status 404", "desk")
        await cursor.read(2, 0)
    async with opened() as store:
        await (cursor := Cursor(store, "desk")).load()
        assert (cursor.sent, cursor.memory) == ({"b": Sent.ALERT}, b"episodes")
        assert (numbers(await cursor.read(2, 0)), cursor.lost) == ([4], 0)
        assert await cursor.read(2, 0.01) == []


async def test_a_market_event_counts_both_halves_of_a_bar_and_comes_once(opened):
    bars, detector = shocked(20, 12), engine()
    middle = 60 * 20 + 7
    for offset, part in enumerate([bars[:middle], bars[middle:]]):
        outcome = detector.push(part)
        async with writing(opened) as (_, partition):
            events = [event.to_json() for event in outcome.events]
            await partition.publish(offset, events, [], Tallies([tally(outcome)]))
    async with opened() as store, asyncio.timeout(60):
        while not (published := await store.decide_markets(CONFIG, 1, "2m")):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        assert [event for event, _ in published] == market_events(bars) != []
    async with opened() as store:
        assert await store.decide_markets(CONFIG, 1, "2m") == []
        assert [e for e in await stored(store) if e.kind == "market"] == market_events(bars)
        assert (await store.charts.chart(published[0][0].id))[0] == published[0][0].to_json()


async def test_a_markets_returns_add_up_once_over_batches_and_restarts(opened):
    bars, detector = shocked(20, 12, length=150), engine()
    for offset, start in enumerate(range(0, len(bars), 333)):
        outcome = detector.push(bars[start : start + 333])
        tallies = Tallies([tally(outcome)], pages=list(page_parts(outcome, detector.config)))
        async with writing(opened) as (_, partition):
            for _ in range(2):
                await partition.publish(offset, [], [], tallies)
    whole = list(page_parts(engine().push(bars), detector.config))
    async with opened() as store:
        ((name, sums),) = (await store.markets.sums()).items()
        pages = await store.markets.returns(name, [0, *(part.page for part in whole)])
    assert read_sums(sums).tobytes() == b"".join(part.sums for part in whole)
    assert list(map(cells_of, pages.values())) == [cells_of(part.returns) for part in whole]


def cells_of(page):
    parts = read_returns(page)
    return sorted((t, names[at], size) for names, cells in parts for t, at, size in cells.tolist())


@pytest.mark.parametrize(
    ("count", "size", "kept"),
    [(12, RETURNS_BYTES // 8, 8), (7, RETURNS_BYTES // 3, 5), (MOST_PAGES + 3, 2, MOST_PAGES + 3)],
)
async def test_a_markets_oldest_pages_make_room(opened, count, size, kept):
    sums = [np.array([(page, 1, 1)], SUM).tobytes() for page in range(count)]
    parts = [PagePart("2m 24/7", page, bytes(size), own) for page, own in enumerate(sums)]
    async with writing(opened) as (store, partition):
        await partition.publish(0, [], [], Tallies(pages=parts))
        await partition.save_checkpoint(bytearray(b"state"), Position(0))
        seconds = read_sums((await store.markets.sums())["2m 24/7"])["second"]
        pages = await store.markets.returns("2m 24/7", range(max(count - 20, 0), count))
    assert seconds.tolist() == list(range(count))[-MOST_PAGES:]
    assert list(pages) == list(range(count))[-min(kept, 20) :]


async def test_a_page_that_outgrows_redis_is_given_up_whole(redis_server):
    redis_server.client.flushall()
    sums = np.array([(0, 1, 1)], SUM).tobytes()
    async with writing(lambda: redis_store(RedisAccess(redis_server.url), CONFIG.prefix)) as both:
        store, partition = both
        for offset, size in enumerate([2 * RETURNS_BYTES + 1, 8, 8]):
            parts = [PagePart("2m 24/7", 0, bytes(size), sums)]
            await partition.publish(offset, [], [], Tallies(pages=parts))
        assert await store.markets.returns("2m 24/7", [0]) == {}
        assert read_sums((await store.markets.sums())["2m 24/7"])["weight"] == [3]


@pytest.mark.parametrize("step", [7, 400])
async def test_history_is_capped_and_a_chart_outlives_it(store, step):
    returns = noise(400)
    returns[[100, 200]] = 0.04
    bars, detector, buffer = candles(prices(returns)), engine(), HistoryBuffer()
    config, jumps = PipelineConfig(history_bars=60, max_charts=1), []
    assert not await store.charts.has_charts()
    for start in range(0, len(bars), step):
        buffer.add(outcome := detector.push(bars[start : start + step]))
        jumps += outcome.events
        await buffer.store(store.charts, config)
    history = await store.charts.history("X")
    assert 40 <= len(history) <= 80
    assert history["time"].tolist() == bars.time[-len(history) :].tolist()
    np.testing.assert_allclose(history["high"], bars.high[-len(history) :], rtol=1e-6)
    assert not len(await store.charts.history("Y"))
    charts = {event.id: await store.charts.chart(event.id) for event in jumps}
    ((text, around),) = [chart for chart in charts.values() if chart[0]]
    assert len(charts) > 1
    assert msgspec.json.decode(text)["status"] == "confirmed"
    first = bars.time.tolist().index(around["time"][0])
    assert around["time"].tolist() == bars.time[first : first + len(around)].tolist()
    assert any(first + 30 < at < first + len(around) - 20 for at in (100, 200))
    assert await store.charts.has_charts()


async def test_a_targets_standings_are_kept_and_make_no_cursor(opened):
    async with opened() as store:
        assert await store.cursors.standings("desk") is None
        for text in (b"first", b"second"):
            await store.cursors.save_standings("desk", text)
    async with opened() as store:
        assert await store.cursors.standings("desk") == b"second"
        assert await store.cursors.load("desk") == (None, {})


async def test_the_latest_report_is_kept(opened):
    async with opened() as store:
        assert await store.reports() == []
        for lag in (1, 2):
            await store.send_report(Report(worker="w", lag=lag))
    async with opened() as store:
        assert await store.reports() == [Report(worker="w", lag=2)]

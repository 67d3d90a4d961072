"""What people set, and the log of their messages, on Redis and on SQLite."""

import asyncio

import pytest

from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.control.message_log import Line, add_lines, read_lines
from jumpwatch.detector.service.control.state import (
    MOST_MUTES,
    MOST_STARS,
    Control,
    Preferences,
    change_control,
    read_control,
)
from jumpwatch.detector.service.store.base import MOST_LOGGED
from jumpwatch.detector.times import HOUR


def line(name, held=None, title="a title"):
    fixed = {"time": "2025-04-07T14:02:00Z", "logged": "2025-04-07T14:02:01Z", "target": "desk"}
    empty = {"body": "", "changes": {}, "facts": []}
    return Line(id=str(name), title=title, held=held, episodes=[f"e{name}"], **fixed, **empty)


async def ids(store, limit=100, **choices):
    return [each.id for each in await read_lines(store, limit, **choices)]


async def test_changes_made_at_once_all_stay(opened):
    names = [f"S{number:02}" for number in range(30)]
    async with opened() as store:
        changes = (change_control(store, lambda c, name=name: c.star([name])) for name in names)
        await asyncio.gather(*changes)
    async with opened() as store:
        assert (await read_control(store)).stars == names


@pytest.mark.parametrize(
    ("stored", "cause"), [(b'{"format": 2, "mutes": 1}', "newer release"), (b"{", "damaged")]
)
async def test_what_cannot_be_read_is_not_overwritten(store, stored, cause):
    await store.control.change(lambda _: stored)
    with pytest.raises(InputError, match=cause):
        await change_control(store, lambda control: control.star(["X"]))
    assert await store.control.load() == stored


async def test_a_line_replaces_the_one_with_its_id(store):
    await add_lines(store, [line("a", "budget"), line("b"), line("c", "told")])
    (first,) = await read_lines(store, 1, held=True, told=True)
    await add_lines(store, [line("a", "muted", "grown")])
    assert await ids(store, held=True, told=True) == ["a", "c", "b"]
    assert await ids(store, held=True) == ["a", "b"]
    assert await ids(store, held=False) == ["b"]
    assert await ids(store, held=True, before=first.number) == ["b"]
    (new,) = await read_lines(store, 9, held=True, after=first.number)
    assert (new.title, new.held) == ("grown", "muted")


async def test_the_log_is_capped_and_held_lines_push_out_no_sent_one(store):
    sent, held = MOST_LOGGED[True], MOST_LOGGED[False]
    await add_lines(store, map(line, range(sent + 2)))
    await add_lines(store, (line(f"h{number}", "budget") for number in range(held + 3)))
    expected = [*map(str, range(2, sent + 2)), *(f"h{n}" for n in range(3, held + 3))]
    assert await ids(store, 10**6, held=True) == expected[::-1]


def test_mutes_and_stars_have_limits():
    control = Control()
    for number in range(MOST_MUTES):
        control.mute(f"S{number}*", HOUR)
    control.mute("s0*", 2 * HOUR)
    with pytest.raises(InputError, match="100 mutes"):
        control.mute("ONE MORE", HOUR)
    with pytest.raises(InputError, match=r"S1\* covers it"):
        control.unmute("S1X")
    control.star(map(str, range(MOST_STARS)))
    with pytest.raises(InputError, match="1,000 symbols"):
        control.star(["ONE MORE"])
    assert (len(control.mutes), len(control.stars)) == (MOST_MUTES, MOST_STARS)


def test_the_latest_word_on_a_setting_stands():
    control = Control()
    control.enrol("desk", Preferences(10))
    control.prefer([], budget=3, quiet_hours="22:00-07:00")
    control.enrol("desk", Preferences(10))
    assert control.people["desk"] == Preferences(3, "22:00-07:00")
    control.enrol("desk", Preferences(7))
    assert control.people["desk"] == Preferences(7, "22:00-07:00")
    with pytest.raises(InputError, match="no person is called dsek: see desk"):
        control.prefer(["dsek"], budget=1)

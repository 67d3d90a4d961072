import asyncio
import logging
from contextlib import asynccontextmanager

import pytest

from jumpwatch.demo.processes import LOOPBACK
from jumpwatch.detector.errors import InputError
from jumpwatch.notify.release_source import first_copy, keep_fresh
from tests.support.calendar_server import CalendarServer
from tests.support.tools import eventually, free_port


def table(name):
    return f"time,event\n2024-01-11T13:30:00Z,{name}\n".encode()


def names(releases):
    return [each.name for each in releases.rows]


async def until(probe):
    await asyncio.to_thread(eventually, probe, 30)


@asynccontextmanager
async def refreshed(source, every=0.05):
    releases = first_copy(source, None)
    task = asyncio.create_task(keep_fresh(releases, source, None, every))
    yield releases
    assert task.cancel()
    await asyncio.wait([task])


async def test_the_last_good_copy_outlasts_each_fault(caplog):
    caplog.set_level(logging.INFO, "jumpwatch")

    def logged(text):
        return any(text in f"{each.msg} {each.fields}" for each in caplog.records)

    with CalendarServer(table("CPI")) as server:
        async with refreshed(f"{server.url}/?key=opensesame") as releases:
            faults = (200, b"", "empty"), (200, b"\0\1" * 9, "dates"), (404, b"", "HTTP 404")
            for server.status, server.body, cause in faults:
                await until(lambda cause=cause: logged(cause))
                assert names(releases) == ["CPI"]
            assert not logged("read again")
            server.status, server.body = 200, table("GDP")
            await until(lambda: logged("read again"))
            assert names(releases) == ["GDP"]
    assert not logged("sesame")


async def test_a_file_is_read_again(tmp_path, caplog):
    (path := tmp_path / "releases.csv").write_bytes(table("CPI"))
    async with refreshed(str(path)) as releases:
        path.unlink()
        await until(lambda: "not renewed" in caplog.text)
        assert names(releases) == ["CPI"]
        path.write_bytes(table("GDP"))
        await until(lambda: names(releases) == ["GDP"])


async def test_a_url_that_is_down_at_the_start_is_soon_asked_again(caplog):
    port = free_port()
    async with refreshed(f"http://{LOOPBACK}:{port}/", every=60) as releases:
        assert (names(releases), caplog.messages) == ([], ["starting without releases"])
        with CalendarServer(table("CPI"), port):
            await until(lambda: names(releases) == ["CPI"])


def test_what_will_not_mend_itself_stops_the_start(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        first_copy(str(tmp_path / "absent.csv"), None)
    with CalendarServer(b"<html>Sign in") as server, pytest.raises(InputError, match="web page"):
        first_copy(server.url, None)

"""The routes for mutes, stars and messages on both stores, and who may use them."""

import json
import time
from contextlib import AsyncExitStack
from datetime import datetime

import pytest
from aiohttp.test_utils import TestClient, TestServer

from jumpwatch.detector.service.config import PipelineConfig
from jumpwatch.detector.service.control.message_log import add_lines
from jumpwatch.detector.service.observability.health import Health
from jumpwatch.detector.service.observability.metrics import Metrics
from jumpwatch.detector.service.partition import Shared
from jumpwatch.detector.web.server import make_app
from tests.detector.service.store.test_control import line
from tests.support.markets import markets
from tests.support.receivers import HttpReceiver
from tests.support.tools import eventually

SOL, TOKEN = {"symbol": "SOL*"}, "s3cret-token"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


@pytest.fixture
async def client_of(store):
    """It listens on loopback, whatever address it is told that it has."""

    async def make(**config):
        metrics = Metrics()
        app = make_app(store, Shared(PipelineConfig(**config), metrics, Health(metrics)), markets())
        return await stack.enter_async_context(TestClient(TestServer(app)))

    async with AsyncExitStack() as stack:
        yield make


async def asked(request, status=200):
    async with request as reply:
        assert reply.status == status, await reply.text()
        return await reply.json()


def hours_of(mute):
    since, until = (datetime.fromisoformat(mute[name]) for name in ("since", "until"))
    return (until - since).total_seconds() / 3600


async def test_mutes_are_added_replaced_and_lifted(client_of):
    client = await client_of()
    (mute,) = (await asked(client.post("/api/mutes", json=SOL)))["mutes"]
    assert (mute["symbol"], hours_of(mute)) == ("SOL*", 4)
    await asked(client.post("/api/mutes", json={"symbol": "sol*", "for": "30m"}))
    until = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 86400))
    await asked(client.post("/api/mutes", json={"symbol": "<b>&", "until": until}))
    short, long = (await asked(client.get("/api/mutes")))["mutes"]
    assert (hours_of(short), long["symbol"], long["until"]) == (0.5, "<b>&", until)
    assert await asked(client.delete("/api/mutes", params=SOL)) == {"mutes": [long]}
    assert await asked(client.delete("/api/mutes", json={"symbol": "<b>&"})) == {"mutes": []}
    assert "no mute" in (await asked(client.delete("/api/mutes", params=SOL), 404))["error"]


async def test_stars_are_added_without_erasing_others(client_of):
    client = await client_of()
    await asked(client.post("/api/stars", json={"symbols": ["ETH", "BTC"]}))
    await asked(client.post("/api/stars", json={"symbols": ["SOL", "ETH"]}))
    await asked(client.delete("/api/stars", params={"symbol": "btc"}))
    expected = {"mutes": [], "stars": ["ETH", "SOL"], "people": [], "refusal": None}
    assert await asked(client.get("/api/control")) == expected


async def test_a_bad_body_names_its_cause_and_changes_nothing(client_of, store):
    client = await client_of()
    for body, cause in [
        ("{", "truncated"),
        ("{}", "symbol"),
        ('{"symbol": ""}', "1 to 64"),
        ('{"symbol": "a\\u0000"}', "printable"),
        (json.dumps({"symbol": "*" * 65}), "1 to 64"),
        ('{"symbol": "X", "four": "1h"}', "four"),
        ('{"symbol": "X", "for": "0h"}', "not a duration"),
        ('{"symbol": "X", "for": "400d"}', "365 days"),
        ('{"symbol": "X", "until": "0001-01-01T00:00:00+05:00"}', "in the future"),
        ('{"symbol": "X", "until": "2099-01-01T00:00:00"}', "offset"),
    ]:
        request = client.post("/api/mutes", data=body, headers={"Content-Type": "application/json"})
        assert cause in (await asked(request, 400))["error"]
    await asked(client.post("/api/mutes", data=json.dumps(SOL)), 415)
    assert await store.control.load() is None


@pytest.mark.parametrize(
    ("config", "headers", "status"),
    [
        ({"token": TOKEN}, {}, 401),
        ({"token": TOKEN}, BEARER | {"Origin": "https://other.example"}, 403),
        ({"token": TOKEN, "host": "0.0.0.0"}, BEARER | {"Via": "1.1 p"}, 200),
        ({"host": "0.0.0.0"}, {}, 403),
        ({}, {"X-Forwarded-For": "192.0.2.1"}, 403),
        ({}, {"Host": "rebound.example", "Sec-Fetch-Site": "same-origin"}, 403),
        ({}, {"Origin": "null"}, 403),
        ({}, {"Sec-Fetch-Site": "same-site"}, 403),
        ({}, {"Host": "localhost:1", "Origin": "http://localhost:2"}, 403),
        ({}, {"Host": "localhost:1", "Origin": "http://localhost:1"}, 200),
    ],
)
async def test_who_may_change_anything(client_of, store, config, headers, status):
    client = await client_of(**config)
    await asked(client.post("/api/mutes", json=SOL, headers=headers), status)
    await asked(client.delete("/api/mutes", params=SOL, headers=headers), status)
    await asked(client.post("/api/stars", json={"symbols": ["X"]}, headers=headers), status)
    await asked(client.delete("/api/stars", params={"symbol": "X"}, headers=headers), status)
    assert bool(await store.control.load()) == (status == 200)


async def test_a_public_page_is_told_why_it_can_change_nothing(client_of):
    client = await client_of(host="0.0.0.0")
    assert "token" in (await asked(client.get("/api/control")))["refusal"]


async def test_the_log_is_read_in_pages_and_followed(client_of, store):
    client = await client_of()

    async def read(query):
        page = await asked(client.get(f"/api/messages?{query}"))
        return [each["id"] for each in page["messages"]], page["before"], page["after"]

    assert await read("") == ([], None, 0)
    await add_lines(store, [line("a"), line("b", "budget"), line("c", "told"), line("d")])
    assert await read("limit=2") == (["d", "b"], 2, 4)
    assert await read("limit=2&before=2") == (["a"], None, 4)
    assert await read("held=0") == (["d", "a"], None, 4)
    assert await read("told=1&episode=ec&episode=ea") == (["c", "a"], None, 4)
    await add_lines(store, [line("b", "muted")])
    assert await read("after=4") == (["b"], None, 5)


_FROM_ANOTHER_SITE = """async (target) => {
  const body = JSON.stringify({ symbol: "*" }), json = { "Content-Type": "application/json" };
  await Promise.allSettled([
    fetch(target, { method: "POST", mode: "no-cors", body }),
    fetch(target, { method: "POST", headers: json, body }),
    fetch(`${target}?symbol=KEPT`, { method: "DELETE" }),
  ]);
  document.body.innerHTML = `<form method=post enctype=text/plain action="${target}">
    <input name='{"symbol": "*' value='"}'><button>Send</button></form>`;
}"""


@pytest.mark.slow
def test_a_browser_changes_mutes_from_our_page_and_from_no_other(embedded, browser):
    worker, page = embedded.start(), browser.new_page()
    eventually(lambda: worker.get("/api/mutes")[0] == 200)
    target = f"http://127.0.0.1:{worker.port}/api/mutes"
    page.goto(target)
    own = "fetch('', {method: 'POST', headers: {'Content-Type': 'application/json'}, body})"
    assert page.evaluate(f"async (body) => (await {own}).status", '{"symbol": "KEPT"}') == 200
    with HttpReceiver() as other:
        page.goto(other.url)
        page.evaluate(_FROM_ANOTHER_SITE, target)
        with page.expect_response(target) as refused:
            page.click("button")
        assert "another site's page" in refused.value.json()["error"]
    page.close()
    assert [each["symbol"] for each in json.loads(worker.get("/api/mutes")[1])["mutes"]] == ["KEPT"]

import json

import pytest

from jumpwatch.curves.checking import Checker
from jumpwatch.curves.faults import plant_faults
from jumpwatch.curves.files import write_curves
from jumpwatch.curves.live import curve_messages
from tests.support.browser import expect
from tests.support.deployment import Deployment, by_symbol, undisturbed
from tests.support.markets import simulated
from tests.support.tools import run_cli


@pytest.mark.slow
def test_curves_beside_bars_survive_a_kill_and_reach_the_dashboard(
    on_kafka, history, curve_model, page, tmp_path
):
    topic = Deployment(on_kafka.kafka.servers, on_kafka.redis, tmp_path, partitions=1)
    topic.group = f"{on_kafka.group}-curves"
    curve_model.save(tmp_path / "m")
    options = ["--curve-model", tmp_path / "m", "--curve-topic", topic.topic]
    curves, _ = plant_faults(history[500:], 0.1, seed=0)
    curves.prices[7, 3] = float("nan")
    checker, bars = Checker(curve_model), simulated(symbols=3, bars=600)
    found = (
        checker.check("CL", *row).event
        for row in zip(curves.time.tolist(), curves.prices, strict=True)
    )
    expected = [json.loads(event.to_json()) for event in found if event]
    messages = list(curve_messages(curves))
    short = json.dumps({"symbol": "CL", "time": "2024-01-02", "curve": [1, 2]}).encode()

    worker = on_kafka.start(*options, "--checkpoint-every", 3600).until_ready()
    topic.send_values(messages[:100])
    worker.until(lambda: topic.checkpointed() > 0)
    topic.send_values([short, *messages[100:200]])
    worker.until(lambda: worker.metric("curves_total") == 200)
    assert worker.metric("filled_tenors_total") == 1
    worker.kill()
    assert topic.checkpointed() < 200

    worker = on_kafka.start(*options)
    topic.send_values(messages[200:])
    on_kafka.send(bars)
    topic.until_checkpointed(301)
    on_kafka.until_checkpointed(len(bars))
    assert len(expected) > 20
    assert on_kafka.events() == by_symbol(expected + undisturbed(bars))
    assert [reason for reason, _ in on_kafka.rejected()] == ["wrong_tenors"]

    page.goto(f"{worker.url}/?span=all&kind=curve")
    page.locator("#events tr", has_text="curve").first.click()
    expect(page.locator("#why")).to_contain_text("at fault")
    assert page.evaluate("$('chart').data[1].y") == expected[-1]["curve"]


@pytest.mark.slow
def test_replay_sends_labelled_curves_or_the_front_month(embedded, history, curve_model, tmp_path):
    write_curves(tmp_path / "CL.csv", history[500:])
    curve_model.save(tmp_path / "m")
    curves = ["--curve-topic", f"{embedded.topic}-curves"]
    replay = [
        "replay",
        tmp_path / "CL.csv",
        "--kafka",
        embedded.kafka.servers,
        "--topic",
        embedded.topic,
        *curves,
    ]
    run_cli(*replay, "--curves", "whole", "--faults", 0.1, "--seed", 3)
    run_cli(*replay, "--curves", "front-month")
    worker = embedded.start(
        "--curve-model", tmp_path / "m", *curves, "--interval", "1d", "--calendar", "24/7"
    )
    planted = sum(label != "ok" for label in plant_faults(history[500:], 0.1, 3)[1])
    worker.until(lambda: worker.metric("bars_total") == worker.metric("curves_total") == 300)
    worker.until(lambda: worker.metric("events_total", kind="curve") == planted)

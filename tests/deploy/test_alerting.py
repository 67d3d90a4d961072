"""The compose file's own command lines and settings, run outside Docker."""

import json
import re
import shutil
import subprocess
from contextlib import ExitStack
from urllib.parse import urlencode

import pytest

from jumpwatch.demo.processes import (
    LOOPBACK,
    Child,
    environment_without_settings,
    jumpwatch_command,
    running,
)
from tests.support.deployment import fetch
from tests.support.receivers import HttpReceiver
from tests.support.tools import ROOT, eventually, free_port, module, tool

DEPLOY = ROOT / "deploy"


def test_the_rules_pass_their_cases():
    subprocess.run(
        [tool("promtool"), "test", "rules", DEPLOY / "prometheus/alerts.test.yml"], check=True
    )
    subprocess.run(
        [tool("promtool"), "check", "config", DEPLOY / "prometheus/prometheus.yml"], check=True
    )


@pytest.mark.slow
def test_a_replayed_jump_pages_and_every_grafana_query_has_data(apache_kafka, compiled, tmp_path):
    yaml = module("yaml")
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    ports = {
        name: free_port() for name in ("redis", "detector", "notify", "prometheus", "alertmanager")
    }
    address = {name: f"{LOOPBACK}:{port}" for name, port in ports.items()}
    etc = shutil.copytree(DEPLOY, tmp_path / "etc")
    local = {
        "0.0.0.0": LOOPBACK,
        "8000": ports["detector"],
        "8100": ports["notify"],
        "=/": f"={tmp_path}/",
    }
    local |= {"kafka:19092": apache_kafka.address, "redis:6379": address["redis"]}

    def localised(text):
        for old, new in local.items():
            text = (
                text.replace(old, str(new))
                if old in text and not text.startswith(LOOPBACK)
                else text
            )
        return re.sub(r"\$\{\w+:-\}", "", text)  # The shell has none of the other variables.

    def start(name, program, *extra):
        given = services[name]
        env = {key: localised(value) for key, value in given.get("environment", {}).items()}
        command = [*program, *map(localised, given["command"]), *extra]
        child = Child(command, tmp_path / f"{name}.log", environment_without_settings() | env)
        return stack.enter_context(running(child, ports.get(name)))

    def query(expression):
        status, text = fetch(
            f"http://{address['prometheus']}/api/v1/query?{urlencode({'query': expression})}"
        )
        assert status in (200, 503), text
        return status == 200 and [
            r for r in json.loads(text)["data"]["result"] if r["value"][1] != "NaN"
        ]

    with ExitStack() as stack:
        pager, hook = (stack.enter_context(HttpReceiver()) for _ in range(2))
        routing = etc / "alertmanager/alertmanager.yml"
        routing.write_text(
            routing.read_text().replace("# webhook", "webhook").replace("WEBHOOK_URL", pager.url)
        )
        scraping = etc / "prometheus/prometheus.yml"
        settings = yaml.safe_load(
            scraping.read_text()
            .replace("alertmanager:9093", address["alertmanager"])
            .replace("notify:8100", address["notify"])
        )
        del settings["scrape_configs"][0]["dns_sd_configs"]
        settings["scrape_configs"][0]["static_configs"] = [{"targets": [address["detector"]]}]
        scraping.write_text(yaml.safe_dump(settings))

        tool("redis-server")
        start("redis", [], "--bind", LOOPBACK, "--port", str(ports["redis"]))
        listen = "--web.listen-address"
        start(
            "alertmanager",
            [tool("prometheus-alertmanager", "alertmanager")],
            listen,
            address["alertmanager"],
        )
        start("prometheus", [tool("prometheus")], listen, address["prometheus"])
        start("detector", jumpwatch_command())
        local["${JUMPWATCH_WEBHOOK:-}"] = hook.url
        start("notify", jumpwatch_command())
        # Few symbols with frequent jumps: a watched one jumps soon, and no burst silences it.
        few = ["--symbols", "3", "--bars", "400", "--speed", "2400", "--set", "jump_rate=0.006"]
        replay = start("replay", jumpwatch_command(), *few)

        def pages():
            alerts = (alert for body in pager.taken for alert in body["alerts"])
            return [
                alert for alert in alerts if alert["labels"]["alertname"] == "WatchedSymbolJumped"
            ]

        alerts = eventually(pages, 180)
        assert re.fullmatch(r"SIM00\d (rose|fell) by [\d.]+%", alerts[0]["annotations"]["summary"])
        eventually(lambda: hook.taken and query("jumpwatch_notify_delivered_total > 0"))
        assert replay.process.poll() in (None, 0)
        events = json.loads(fetch(f"http://{address['detector']}/api/events")[1])["events"]
        assert alerts[0]["labels"]["symbol"] in {event["symbol"] for event in events}
        for panel in json.loads((etc / "grafana/dashboards/jumpwatch.json").read_text())["panels"]:
            for target in panel["targets"]:
                eventually(lambda e=target["expr"]: query(e), what=lambda e=target["expr"]: e)

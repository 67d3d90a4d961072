"""What users' programs rely on, as one line for each promise.

`make surface` adds today's lines to promised.txt. No line may ever leave that file.
"""

import dataclasses
import inspect
from collections import ChainMap
from pathlib import Path
from typing import get_args

import click
import msgspec
import yaml

import jumpwatch
from jumpwatch.api import ScanSettings, Settings
from jumpwatch.cli import main
from jumpwatch.detector.bars import Reason
from jumpwatch.detector.events import Kind, Status
from jumpwatch.detector.service.access.kafka import KafkaAccess
from jumpwatch.detector.service.access.redis import RedisAccess
from jumpwatch.detector.service.config import ServiceConfig
from jumpwatch.detector.service.observability.health import Health
from jumpwatch.detector.service.observability.metrics import Fault, Metrics
from jumpwatch.detector.service.partition import Shared
from jumpwatch.detector.service.store.redis.store import RedisStore
from jumpwatch.detector.service.store.worker_reports import Report
from jumpwatch.detector.web.server import make_app
from jumpwatch.notify.metrics import NotifyMetrics
from jumpwatch.printing import EPISODE_COLUMNS, FLAT_COLUMNS
from jumpwatch.replay.markets.simulation import MARKETS
from jumpwatch.scanning.score_table import SCORE_COLUMNS
from tests.support.markets import markets
from tests.support.tools import ROOT, run_cli

PROMISED = Path(__file__).with_name("promised.txt")


def signature(name, function):
    """Positions matter, and so does the whole set of arguments that a call must give."""
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    yield f"python {name} requires ({', '.join(p.name for p in named if p.default is p.empty)})"
    for position, each in enumerate(named):
        place = "keyword" if each.kind == each.KEYWORD_ONLY else f"argument {position}"
        yield f"python {name} {place} {each.name}"


def members(name, kind):
    """A private base class of ours is no promise, but its members are."""
    private = [b for b in kind.__mro__ if b.__name__[0] == "_" and b.__module__ == kind.__module__]
    bases = (base for base in kind.__mro__[1:-1] if base not in private)
    yield from (f"python {name} is a {base.__name__}" for base in bases)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    for position, field in enumerate(getattr(kind, "_fields", [each.name for each in fields])):
        yield f"python {name} field {position} {field}"
    for member, value in ChainMap(*map(vars, (kind, *private))).items():
        if member == "__init__" or not member.startswith("_"):
            yield f"python {name}.{member}"
            if inspect.isfunction(value) or isinstance(value, classmethod):
                yield from signature(f"{name}.{member}", getattr(kind, member))


def python():
    for name in jumpwatch.__all__:
        yield f"python {name}"
        if inspect.isclass(value := getattr(jumpwatch, name)):
            yield from members(name, value)
        elif callable(value):
            yield from signature(name, value)
    yield from members("MixtureFit.parameters", jumpwatch.MixtureFit.__annotations__["parameters"])
    yield from (
        f"python Detector().{name}" for name in vars(jumpwatch.Detector()) if name[0] != "_"
    )
    yield from (f"python Detector keyword {name}" for name in Settings.__annotations__)
    yield from (f"python scan keyword {name}" for name in ScanSettings.__annotations__)


def commands(command=main, name="jumpwatch"):
    yield f"command {name}"
    required = [each.opts[0] for each in command.params if each.required]
    yield f"command {name} requires ({', '.join(required)})"
    for parameter in command.params:
        for flag in parameter.opts:
            yield f"command {name} {flag}"
            choices = getattr(parameter.type, "choices", ())
            yield from (f"command {name} {flag} {choice}" for choice in choices)
        if parameter.envvar:
            yield f"command {name} ${parameter.envvar}"
    context = click.Context(command)
    for inner in command.list_commands(context) if isinstance(command, click.Group) else ():
        yield from commands(command.get_command(context, inner), f"{name} {inner}")


def service():
    config = ServiceConfig(kafka=KafkaAccess(servers="unused:1"), redis=RedisAccess("redis://x"))
    metrics = Metrics(["WATCHED"])
    store = RedisStore(config.redis.client(), config.prefix)
    for route in make_app(
        store, Shared(config, metrics, Health(metrics)), markets()
    ).router.routes():
        yield f"route {route.method} {route.resource.canonical}"
    yield from (f"route /api/status worker {name}" for name in Report.__struct_encode_fields__)
    for state in ("warm", "warming"):
        metrics.symbols.labels(state)
    for family in (*metrics.registry.collect(), *NotifyMetrics(["TARGET"]).registry.collect()):
        if family.name.startswith("jumpwatch_"):
            for sample in family.samples:
                yield f"metric {family.type} {sample.name} {{{', '.join(sorted(sample.labels))}}}"
    yield from (f"fault {fault}" for fault in Fault)
    yield from (f"rejection {reason.label}" for reason in Reason)
    for group in yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())["groups"]:
        yield from (f"alert {rule['alert']}" for rule in group["rules"] if "alert" in rule)


def formats():
    for field in msgspec.structs.fields(jumpwatch.Event):
        yield f"event field {field.encode_name}"
    yield from (f"event kind {kind}" for kind in get_args(Kind))
    yield from (f"event status {status}" for status in get_args(Status))
    simulated = run_cli("simulate", "--bars", 1, "--out", "-").stdout.splitlines()[0].split(",")
    tables = {"events": FLAT_COLUMNS, "scores": SCORE_COLUMNS, "simulate": simulated}
    tables["episodes"] = EPISODE_COLUMNS
    for table, columns in tables.items():
        yield from (f"csv {table} column {at:02} {name}" for at, name in enumerate(columns))
    for name, market in MARKETS.items():
        yield from (f"market {name} setting {setting}" for setting in market.settings)


def surface():
    return {*python(), *commands(), *service(), *formats()}


def promised():
    return set(PROMISED.read_text().splitlines())

import asyncio
import logging
from functools import partial
from typing import Any

import click

from jumpwatch.cli import options as o
from jumpwatch.cli.paging import (
    notifier_settings,
    paging_options,
    target_options,
    targets_of,
    templates,
)
from jumpwatch.cli.servers import filter_options, kafka_access, log_options, redis_access
from jumpwatch.detector.errors import InputError, ServerError
from jumpwatch.detector.service.observability.logs import configure_logs, log
from jumpwatch.detector.service.store.redis.store import redis_store
from jumpwatch.notify.notifier import Notifier
from jumpwatch.notify.release_source import first_copy
from jumpwatch.notify.topic import Topic


@click.command()
@o.redis_options(required=False)
@target_options
@o.option("--to-topic", "Write each event to this topic of --kafka.", multiple=True)
@o.broker_options(required=False)
@filter_options
@paging_options()
@o.option("--metrics-host", "Address to serve /metrics on.", default="127.0.0.1")
@o.option("--metrics-port", "Port to serve /metrics on.  [default: none]", type=o.PORT)
@click.option("--test", help="Send each target a sample, and stop.", is_flag=True)
@log_options
@o.config_option
def notify(**given: Any) -> None:
    """Deliver events to webhooks, to people, and to Kafka.

    Addresses hold secrets, so give them as JUMPWATCH_WEBHOOK and JUMPWATCH_TO, or in the settings.

    \b
    Examples:
      jumpwatch notify --redis redis://localhost:6379 --to tgram://TOKEN/CHAT --budget 5
      jumpwatch notify --redis redis://localhost:6379 --webhook http://localhost:9000/jumps
      jumpwatch notify --config jumpwatch.toml --test
    """
    if not (targets := targets_of(given)):
        raise InputError("give a target: --webhook URL, --to URL, or --kafka with --to-topic")
    if not given["redis"] and not given["test"]:
        raise InputError("give --redis, which holds the events")
    redis = redis_access(given) if given["redis"] else None
    secrets = [target.address for target in targets if target.channel != "to_topic"]
    secrets += filter(None, [given["kafka_password"], *(redis.secrets if redis else ())])
    configure_logs(given["log_level"], given["log_format"] == "json", secrets)
    if (given["budget"] or given["summary"]) and all(target.channel != "to" for target in targets):
        log(logging.WARNING, "--budget and --summary are for people: these targets get every event")
    to_topic = partial(Topic, kafka_access(given)) if given["kafka"] else None
    words = templates(given, first_copy)
    notifier = Notifier(targets, words, to_topic, **notifier_settings(given))
    if redis and not given["test"]:
        store = redis_store(redis, given["prefix"])
        asyncio.run(notifier.run(store, given["metrics_host"], given["metrics_port"]))
        return
    failures = asyncio.run(notifier.test())
    for name, failure in failures.items():
        click.echo(f"{name}: {f'failed: {failure}' if failure else 'delivered'}")
    if failed := [name for name, failure in failures.items() if failure]:
        raise ServerError(f"the sample did not reach {', '.join(failed)}")

import asyncio
from typing import Any

import click

from detector.service.logs import configure_logs
from jumpwatch.cli import options as o
from jumpwatch.cli.files import read_and_tell
from jumpwatch.demo.show import DemoPlan, run_demo


@click.command()
@o.option("--file", "Replay this file instead of a simulation.", type=o.FILE)
@o.option("--port", "Port of the service.  [default: 8000, or any if that is taken]", type=o.PORT)
@o.option("--seconds", "Stop after this long.  [default: on Ctrl-C]", type=click.FloatRange(min=0))
@o.market_options
@o.tz_option
@o.config_option
def demo(**given: Any) -> None:
    """Run everything on this machine: a broker, Valkey, the service and a replay.

    \b
    Examples:
      jumpwatch demo
      jumpwatch demo --file SPY.csv.gz --port 8080
    """
    configure_logs()
    o.engine_factory(given)
    recorded = None
    if given["file"]:
        recording, given = read_and_tell(given["file"], given)
        recorded = list(recording.by_time().chunks())
    asyncio.run(run_demo(o.build(DemoPlan, given | {"recorded": recorded})))

"""A backup of a running `watch`, put back after it was killed."""

import shutil

import pytest

from tests.jumpwatch.watch.test_watch import KNOWN, TOP, in_any_order, market
from tests.support.tools import module, run_cli
from tests.support.vendors import BinanceServer
from tests.support.watching import Watching


@pytest.mark.slow
def test_it_goes_on_from_the_backup_and_repeats_what_came_since(tmp_path, compiled):
    module("apprise")
    bars, file = market({900: (0, 0.05), 1510: (1, -0.06)}), tmp_path / "backup.db"
    with BinanceServer(bars, KNOWN) as server, Watching(tmp_path, server) as rig:
        rig.until_sent(watch := rig.start(*TOP))
        run_cli("backup", file, "--data", rig.data)
        backed_up = rig.events()
        refused = run_cli("restore", file, "--data", rig.data, check=False)
        assert (refused.returncode, "`jumpwatch watch` is using" in refused.stderr) == (2, True)
        server.stream(1540)
        rig.until_sent(watch)
        events, keys = rig.events(), [post["key"] for post in rig.hook.taken]
        watch.kill()

        shutil.copy(file, rig.data / "jumpwatch.db")
        refused = run_cli("watch", *TOP, "--url", server.url, "--data", rig.data, check=False)
        assert (refused.returncode, "`jumpwatch restore FILE`" in refused.stderr) == (2, True)
        run_cli("restore", file, "--data", rig.data)
        assert rig.events() == backed_up != events

        rig.until_sent(rig.start(*TOP))
        assert in_any_order(rig.events()) == in_any_order(events)
        assert [post["key"] for post in rig.hook.taken] == keys * 2 != []
        assert sum("BUSDT −" in each["title"] + each["message"] for each in rig.person.taken) == 2

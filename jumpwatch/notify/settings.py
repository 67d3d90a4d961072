"""One person's settings: those of the start, with what has been changed in the store since."""

import logging
import time
from datetime import tzinfo

from msgspec.structs import asdict

from jumpwatch.detector.service.control.state import (
    Control,
    Preferences,
    change_control,
    read_control,
)
from jumpwatch.detector.service.observability.logs import log
from jumpwatch.detector.service.store.base import Store
from jumpwatch.notify.targets import Target
from jumpwatch.paging.hours import is_quiet
from jumpwatch.paging.wishes import Wishes


class Settings:
    def __init__(self, store: Store, target: Target, zone: tzinfo | None) -> None:
        self._store, self._name, self._zone = store, target.name, zone
        zone_name = str(zone) if zone else None
        self._given = self._own = Preferences(target.budget, target.quiet_hours, zone_name)
        self._control, self._enrolled = Control(), False

    @property
    def hours(self) -> str | None:
        return self._own.quiet_hours

    async def read(self) -> None:
        control = await read_control(self._store)
        if not self._enrolled or self._name not in control.people:  # The store may be emptied.
            control = await change_control(self._store, lambda c: c.enrol(self._name, self._given))
        if (own := control.people[self._name]) != self._own:
            what = "settings from the store apply; see `jumpwatch budget` and `jumpwatch quiet`"
            log(logging.INFO, what, target=self._name, **asdict(own))
        self._control, self._own, self._enrolled = control, own, True

    def wishes(self) -> Wishes:
        """As of the last reading, and of the clock."""
        stars = frozenset(map(str.upper, self._control.stars))
        quiet = is_quiet(self.hours, self._zone, time.time_ns())
        return Wishes(self._own.budget, self._control.muting(), stars, quiet)

"""A person whose messages go nowhere, so that the demo's page shows what is sent and held back."""

from jumpwatch.detector.filters import EventFilter
from jumpwatch.detector.service.store.base import Store
from jumpwatch.detector.service.tasks import until_one_ends
from jumpwatch.notify.cursor import Cursor
from jumpwatch.notify.delivery import Delivery
from jumpwatch.notify.metrics import NotifyMetrics
from jumpwatch.notify.person import Person
from jumpwatch.notify.services import Service
from jumpwatch.notify.targets import Target
from jumpwatch.paging.templates import Message, Templates

_NAME = "demo"
_BUDGET = 5
"""Messages in a day of bars, which the simulation plays in 20 seconds."""


class _Nowhere(Service):
    def __init__(self) -> None:
        self.name, self.takes_charts = _NAME, False

    async def send(self, message: Message, heard: set[str], chart: bytes | None = None) -> None:
        pass


async def notify_stand_in(store: Store, dashboard: str) -> None:
    """For ever. Like any person, it waits for a store that is away."""
    target = Target("to", "", EventFilter(), _NAME, _BUDGET)
    delivery = Delivery(target, Cursor(store, _NAME), NotifyMetrics([_NAME]))
    await delivery.load([_NAME])
    person = Person(delivery, [_Nowhere()], Templates(dashboard), charts=False)
    await until_one_ends(person.jobs())

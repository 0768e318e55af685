"""The parts that the handlers of one API process share."""

from fastapi import Request

from onebit.api.access import Gate
from onebit.api.inline import Inline
from onebit.api.metrics import Metrics
from onebit.api.threads import Lookup, StoreThreads
from onebit.api.throttle import Throttle
from onebit.api.waiting import Waiting
from onebit.settings import Settings
from onebit.store.store import Store


class Service:
    """Building it opens no connection."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = store = Store(settings)
        # Many threads, so that concurrent writes share one of Redis's syncs to disk.
        self.call = StoreThreads(32)
        # Few threads, since each may hold a whole matrix in memory.
        self.call_heavy = StoreThreads(2)
        self.matrix = Lookup(store.matrices, self.call)
        self.stream = Lookup(store.streams, self.call)
        self.metrics = Metrics()
        self.gate = Gate(settings)
        self.throttle = Throttle(settings, store.rates, self.call)
        self.inline = Inline(settings, store.cache, self.metrics)
        self.waiting = Waiting(settings.redis_url)


def service_of(request: Request) -> Service:
    service: Service = request.scope["state"]["service"]
    return service

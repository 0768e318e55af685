"""What the handlers of one API process share."""

from collections import defaultdict
from functools import partial

from fastapi import Request

from onebit.api.metrics import Metrics
from onebit.api.quotas import Quota
from onebit.intake.intake import Intake
from onebit.settings import Settings


class Service(Intake):
    """The intake, with the metrics of HTTP and each key's quota."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.metrics = Metrics(self.tally)
        self.quotas: dict[str, Quota] = defaultdict(
            partial(Quota, settings.max_body_bytes, self.waiting)
        )


def service_of(request: Request) -> Service:
    service: Service = request.scope["state"]["service"]
    return service

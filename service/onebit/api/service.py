"""What the handlers of one API process share."""

from fastapi import Request

from onebit.api.metrics import Metrics
from onebit.intake.intake import Intake
from onebit.settings import Settings


class Service(Intake):
    """The intake, with the metrics of HTTP."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.metrics = Metrics(self.tally)


def service_of(request: Request) -> Service:
    service: Service = request.scope["state"]["service"]
    return service

"""The written layer over the generated client. generate.py copies it to `onebit_client._layer`."""

from .bits import Bits, measurement
from .errors import (
    AccessError,
    BusyError,
    ConflictError,
    InputError,
    JobFailedError,
    NotFoundError,
    OnebitError,
    SpoolError,
    SpoolFullError,
    UnavailableError,
    WaitTimeoutError,
)
from .follower import Follower
from .service import Onebit
from .spool import Spool
from .spool_file import Rejected

__all__ = [
    "AccessError",
    "Bits",
    "BusyError",
    "ConflictError",
    "Follower",
    "InputError",
    "JobFailedError",
    "NotFoundError",
    "Onebit",
    "OnebitError",
    "Rejected",
    "Spool",
    "SpoolError",
    "SpoolFullError",
    "UnavailableError",
    "WaitTimeoutError",
    "measurement",
]

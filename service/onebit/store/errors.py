"""What can go wrong between a request and the stored records."""

from onebit.errors import OnebitError


class NotFoundError(OnebitError):
    """No such matrix, job or stream."""


class ConflictError(OnebitError):
    """The request contradicts what is stored, and changed nothing."""


class BusyError(OnebitError):
    """A queue or a rate is at its limit. The same request may succeed later."""


class UnavailableError(OnebitError):
    """Redis cannot do the work now. The same request may succeed later."""

    code = "redis_unavailable"

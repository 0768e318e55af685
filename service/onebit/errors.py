"""One exception tree. Each message names the cause and the mend; each `code` is stable."""

from collections.abc import Iterator
from contextlib import contextmanager


class OnebitError(Exception):
    """The base of every error that onebit raises on purpose."""

    code = "error"

    def __init__(self, message: str, *, code: str | None = None) -> None:
        super().__init__(message)
        if code is not None:
            self.code = code


class InputError(OnebitError, ValueError):
    """A matrix, bits, an option or a file cannot be used as given.

    `field` is the slash-separated path of the culprit, such as "lam" or "measurements/2/bits".
    """

    code = "invalid_input"

    def __init__(self, message: str, *, code: str | None = None, field: str | None = None) -> None:
        super().__init__(message, code=code)
        self.field = field


class InfeasibleError(InputError):
    """No signal reproduces every bit, which the linear program requires.

    `vector` is the index of the culprit among the vectors given, and `field` is the same as text.
    """

    code = "infeasible"

    def __init__(
        self, message: str, *, code: str | None = None, field: str | None = None, vector: int = 0
    ) -> None:
        super().__init__(message, code=code, field=field or str(vector))
        self._vector = vector

    @property
    def vector(self) -> int:
        return self._vector

    @vector.setter
    def vector(self, index: int) -> None:
        self._vector, self.field = index, str(index)


class LimitError(InputError):
    """The input is larger than a configured limit allows."""

    code = "limit_exceeded"


class StoppedError(OnebitError):
    """A solve ended early because its caller asked it to."""

    code = "stopped"


@contextmanager
def located(prefix: str) -> Iterator[None]:
    """Put an error's field under the part of the input that it is in."""
    try:
        yield
    except InputError as error:
        error.field = f"{prefix}/{error.field}" if error.field else prefix
        raise

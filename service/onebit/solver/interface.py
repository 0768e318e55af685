"""What a method takes and gives. Checking comes before it and `finish` after."""

from collections.abc import Callable
from typing import NamedTuple

from onebit.solver.kernel import Floats, Signs
from onebit.solver.matrix import SensingMatrix
from onebit.solver.stop import Stop


class Settings(NamedTuple):
    """Checked options. None leaves the choice to the method."""

    lam: float | None = None
    sparsity: int | None = None
    tol: float | None = None
    max_iterations: int | None = None


class Estimate(NamedTuple):
    """A method's answer for one vector.

    `coefficients` has a float64 for each row of `matrix.columns`, exactly 0 off the support, such
    that `coefficients @ matrix.columns` has the signs of the bits. Any positive multiple means
    the same: the last one, if it belongs to the threshold column, sets the scale.
    """

    coefficients: Floats
    iterations: int
    converged: bool
    lam: float | None = None
    flip_rate: float | None = None
    probabilities: Floats | None = None


class Method(NamedTuple):
    """A row of the method table.

    Attributes:
        run: Takes a writable, C-contiguous (vectors, m) array of +1, −1 and 0 for lost, with at
            most `BATCH` vectors and a bit in each. It may return anything once `stop` is set.
        seconds: The time for one vector on one core, from rows, columns and settings.
        accepts: The settings that the method can use.
        requires: The settings that it cannot do without.
    """

    run: Callable[[SensingMatrix, Signs, Settings, Stop], list[Estimate]]
    seconds: Callable[[int, int, Settings], float]
    accepts: tuple[str, ...]
    requires: tuple[str, ...] = ()

"""What a method takes and gives. Checking comes before it and `finish` after."""

from collections.abc import Callable
from typing import NamedTuple

from onebit.arrays import Floats
from onebit.solver.problem import Point, Problem


class Tuning(NamedTuple):
    """The checked options that a method reads. None leaves the choice to it."""

    lam: float | None = None
    sparsity: int | None = None
    tol: float | None = None
    max_iterations: int | None = None


class Size(NamedTuple):
    """What a method's time depends on. `cost` is `Operator.cost`."""

    rows: int
    columns: int
    cost: float
    is_stored: bool
    has_basis: bool
    nonnegative: bool


class Estimate(NamedTuple):
    """A method's answer, in the coordinates of its problem."""

    point: Point
    iterations: int
    converged: bool
    lam: float | None = None
    flip_rate: float | None = None
    probabilities: Floats | None = None
    variances: Floats | None = None  # Of each coefficient about `point`, for a known gain.
    gain_error: float = 0.0  # As a share of the gain.


class Method(NamedTuple):
    """A row of the method table.

    Attributes:
        run: Solves one problem.
        seconds: The time that takes on one core.
        accepts: The options that the method can use.
        requires: The options that it cannot do without.
        balances: Whether it wants the rows brought to one size, unless it is given a λ.
        learns: Whether it can take its prior from examples.
        keeps_sign: Whether it can keep every coefficient at or above zero.
        gathers: Whether it may hold as many columns as there are rows, which bounds its size.
    """

    run: Callable[[Problem, Tuning], Estimate]
    seconds: Callable[[Size, Tuning], float]
    accepts: tuple[str, ...]
    requires: tuple[str, ...] = ()
    balances: bool = False
    learns: bool = False
    keeps_sign: bool = True
    gathers: bool = False

"""How long a recovery will take, known before it starts."""

from onebit.solver.methods import METHOD_TABLE
from onebit.solver.options import Options


def estimate_seconds(
    rows: int, columns: int, options: Options, has_thresholds: bool = False
) -> float:
    """A fair to pessimistic time for one vector on one core, with the matrix prepared."""
    return METHOD_TABLE[options.method].seconds(rows, columns + has_thresholds, options.settings)

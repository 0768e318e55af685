"""The measurements of one request."""

from dataclasses import dataclass

from onebit.arrays import Signs
from onebit.solver.matrix import SensingMatrix
from onebit.solver.numerics.stop import Stop
from onebit.work.plan import Plan


@dataclass(frozen=True)
class Batch:
    """One row of signs per measurement: +1, -1, or 0 for a lost bit."""

    plan: Plan
    signs: Signs
    labels: list[str | None]

    def solve(self, matrix: SensingMatrix, stop: Stop) -> list[bytes]:
        return self.plan.solve(matrix, self.signs, self.labels, 0, stop)

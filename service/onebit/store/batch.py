"""The measurements of one request, and the function that solves them, inline or queued."""

from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any

import orjson

from onebit.arrays import Signs
from onebit.errors import InfeasibleError
from onebit.solver.cost import estimate_seconds
from onebit.solver.matrix import SensingMatrix
from onebit.solver.options import Options
from onebit.solver.recover import BATCH, solve
from onebit.solver.stop import Stop
from onebit.store.matrices import MatrixRecord

# Progress is saved, and other jobs get their turn, after a group of about this much work.
_GROUP_SECONDS = 4.0

# Gateways repeat the same options, and checking them anew costs a fifth of a tiny solve.
_options = lru_cache(maxsize=256)(Options)


@dataclass(frozen=True)
class Plan:
    """How to solve and report the measurements of one matrix."""

    matrix: MatrixRecord
    options: Options
    dense: bool

    @classmethod
    def of(cls, matrix: MatrixRecord, options: dict[str, Any]) -> "Plan":
        """Build from the `options` of a request, which is also how they are stored."""
        solver_options = _options(**{name: options[name] for name in options if name != "dense"})
        solver_options.check(matrix.rows, matrix.columns, matrix.has_thresholds)
        return cls(matrix, solver_options, options["dense"])

    def stored_options(self) -> dict[str, Any]:
        return {**asdict(self.options), "dense": self.dense}

    def seconds_per_vector(self) -> float:
        matrix = self.matrix
        return estimate_seconds(matrix.rows, matrix.columns, self.options, matrix.has_thresholds)

    def group_size(self) -> int:
        """Vectors solved together round differently, so this depends on the request alone."""
        return max(1, min(BATCH, int(_GROUP_SECONDS / self.seconds_per_vector())))

    def solve_group(
        self, matrix: SensingMatrix, signs: Signs, labels: list[str | None], start: int, stop: Stop
    ) -> list[bytes]:
        """The results as JSON. `signs` are the request's vectors from `start` on."""
        try:
            recoveries = solve(matrix, signs, self.options, stop)
        except InfeasibleError as error:
            if len(labels) == 1:
                raise
            raise InfeasibleError(f"Measurement {start + error.vector}: {error}") from None
        return [
            orjson.dumps(
                {"label": labels[index], **recovery.to_dict(self.dense)},
                option=orjson.OPT_SERIALIZE_NUMPY,
            )
            for index, recovery in enumerate(recoveries, start)
        ]


@dataclass(frozen=True)
class Batch:
    """One row of signs per measurement: +1, -1, or 0 for a lost bit."""

    plan: Plan
    signs: Signs
    labels: list[str | None]

    def solve(self, matrix: SensingMatrix, stop: Stop) -> list[bytes]:
        size = self.plan.group_size() if len(self.signs) > 1 else 1
        results = []
        for start in range(0, len(self.signs), size):
            group = self.signs[start : start + size]
            results += self.plan.solve_group(matrix, group, self.labels, start, stop)
        return results

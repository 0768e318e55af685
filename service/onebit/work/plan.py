"""The one way in which the service solves, inline or queued."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import orjson

from onebit.arrays import Signs
from onebit.errors import InfeasibleError
from onebit.solver.cost import estimate_seconds
from onebit.solver.matrix import SensingMatrix
from onebit.solver.numerics.stop import Stop
from onebit.solver.options import Options, checked_options
from onebit.solver.recover import solve
from onebit.work.records import MatrixRecord

# Progress is saved, and other jobs get their turn, after a group of about this much work.
_GROUP_SECONDS = 4.0
_LARGEST_GROUP = 64


@dataclass(frozen=True)
class Plan:
    """How to solve and report the measurements of one matrix."""

    matrix: MatrixRecord
    options: Options
    dense: bool

    @classmethod
    def of(cls, matrix: MatrixRecord, options: Mapping[str, Any]) -> "Plan":
        """Build from the `options` of a request, which is also how they are stored."""
        tuning = {name: options[name] for name in options if name != "dense"}
        solver_options = checked_options(matrix.traits, **tuning)
        return cls(matrix, solver_options, options.get("dense", True))

    def stored_options(self) -> dict[str, Any]:
        return {**asdict(self.options), "dense": self.dense}

    def seconds_per_vector(self) -> float:
        return estimate_seconds(self.matrix.traits, self.options)

    def result_numbers(self) -> int:
        """The most numbers that one result could hold."""
        rows, columns = self.matrix.rows, self.matrix.columns
        # Support and values at their longest, then the arrays that `dense` adds.
        numbers = 2 * (columns if self.matrix.basis else min(rows, columns))
        if self.dense:
            numbers += columns * (2 if self.options.method == "bayes" else 1)
        return numbers

    def group_size(self) -> int:
        """How many vectors a worker solves between two saves."""
        return max(1, min(_LARGEST_GROUP, int(_GROUP_SECONDS / self.seconds_per_vector())))

    def solve(
        self, matrix: SensingMatrix, signs: Signs, labels: list[str | None], start: int, stop: Stop
    ) -> list[bytes]:
        """The results as JSON. `signs` are the request's vectors from `start` on."""
        try:
            recoveries = solve(matrix, signs, self.options, stop)
        except InfeasibleError as error:
            if len(labels) == 1:
                raise
            index = start + error.vector
            raise InfeasibleError(f"Measurement {index}: {error}", vector=index) from None
        return [
            orjson.dumps(
                {"label": labels[index], **recovery.to_dict(self.dense)},
                option=orjson.OPT_SERIALIZE_NUMPY,
            )
            for index, recovery in enumerate(recoveries, start)
        ]

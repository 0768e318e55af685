"""What the benchmarks of directions and of fields share: the score, the table and the command."""

import argparse
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from onebit.arrays import Floats
from onebit.solver.methods.sources import SourceEstimate


@dataclass
class Tally:
    """One method's record on one problem. Positions are rows, and `period` wraps angles.

    A trial is a success if the count is right and every source is within `tolerance`.
    """

    tolerance: float
    period: float | None = None
    successes: list[bool] = field(default_factory=list)
    covered: list[bool] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)

    def add(self, truth: Floats, found: Floats, deviations: Floats | None = None) -> None:
        if len(found) != len(truth):
            self.successes.append(False)
            return
        offsets = found.reshape(truth.shape)[:, None] - truth
        if self.period:
            offsets -= self.period * np.round(offsets / self.period)
        errors = offsets[linear_sum_assignment((offsets**2).sum(axis=2))]
        self.successes.append(bool((np.linalg.norm(errors, axis=1) <= self.tolerance).all()))
        if deviations is not None:
            self.covered += (np.abs(errors).ravel() <= 2 * deviations.ravel()).tolist()

    def solve(self, truth: Floats, solver: Callable[[], SourceEstimate]) -> None:
        start = time.process_time()
        sources = solver().sources
        self.seconds.append(time.process_time() - start)
        positions = np.array([source.position for source in sources])
        self.add(truth, positions, np.array([source.deviation for source in sources]))

    def cells(self) -> list[str]:
        """Success, the errors within two deviations when the count is right, and mean time."""
        return [
            percent(self.successes),
            percent(self.covered),
            f"{1e3 * np.mean(self.seconds):.0f}",
        ]


def percent(outcomes: Sequence[bool]) -> str:
    return f"{100 * np.mean(outcomes):.1f}" if outcomes else "–"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print("|", " | ".join(header), "|")
    print("|---" + "|---:" * (len(header) - 1) + "|")
    for row in rows:
        print("|", " | ".join(row), "|", flush=True)


def arguments(description: str | None, data_help: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help=data_help)
    parser.add_argument("--trials", type=int, default=200, help="for each row (default: 200)")
    parser.add_argument("--seed", type=int, default=0, help="of the first trial (default: 0)")
    options = parser.parse_args()
    if options.trials < 1 or options.seed < 0:
        parser.error("--trials must be at least 1, and --seed at least 0")
    if options.data and not options.data.is_dir():
        parser.error(f"--data must be a folder, and {options.data} is not")
    return options

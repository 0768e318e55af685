"""Whether the solver's own exp and Cholesky pay: `python -m benchmarks.kernels`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.solver_speed import race
from onebit.arrays import Floats
from onebit.cli.output import print_table
from onebit.solver.numerics.exp import exp_minus
from onebit.solver.numerics.linalg import cholesky

_REPEATS = 2000

compiled: Callable[[Any], Any] = numba.njit(error_model="numpy", fastmath={"reassoc", "contract"})


@compiled
def our_exp(sizes: Floats, out: Floats) -> None:
    for _ in range(_REPEATS):
        for i in range(len(sizes)):
            out[i] = 0.5 * out[i] + exp_minus(sizes[i])


@compiled
def library_exp(sizes: Floats, out: Floats) -> None:
    for _ in range(_REPEATS):
        for i in range(len(sizes)):
            out[i] = 0.5 * out[i] + math.exp(-sizes[i])


@compiled
def our_factor(matrix: Floats, vector: Floats) -> None:
    factor, zeros = np.empty_like(matrix), np.zeros(len(matrix))
    for _ in range(_REPEATS):
        cholesky(matrix, zeros, len(matrix), factor)
        vector[0] = factor[0, 0]


@compiled
def library_factor(matrix: Floats, vector: Floats) -> None:
    for _ in range(_REPEATS):
        vector[0] = np.linalg.cholesky(matrix)[0, 0]


def main() -> None:
    rng = np.random.default_rng(0)
    pairs = {"exp of 500 numbers": (library_exp, our_exp, (20 * rng.random(500), np.zeros(500)))}
    for k in (5, 10, 20, 40, 100):
        columns = rng.standard_normal((k, 4 * k))
        pairs[f"Cholesky of {k} columns"] = (
            library_factor,
            our_factor,
            (columns @ columns.T, np.ones(k)),
        )
    rows = []
    with threadpool_limits(1):
        for name, (theirs, ours, arguments) in pairs.items():
            slow, fast = race(partial(theirs, *arguments), partial(ours, *arguments), rounds=4)
            rows.append([name, f"{slow / fast:.1f}×"])
    print_table(["Kernel", "Library's time ÷ ours"], rows)


if __name__ == "__main__":
    main()

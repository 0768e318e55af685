"""The solver's speed and memory, as ratios within one run: `python -m benchmarks.solver_speed`.

One BLAS thread, a prepared matrix and warm code. Rivals take turns, and the best time counts.
"""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import click
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import textbook
from benchmarks.textbook import Floats
from onebit import SensingMatrix, recover, recover_many
from onebit.cli.output import print_table
from onebit.solver.warm_up import warm_up

Rng = np.random.Generator


class Row(NamedTuple):
    measure: str
    value: float
    detail: str
    at_least: float | None = None
    at_most: float | None = None

    def cells(self) -> list[str]:
        if self.at_least is not None:
            target, met = f"≥ {self.at_least:g}", self.value >= self.at_least
        elif self.at_most is not None:
            target, met = f"≤ {self.at_most:g}", self.value <= self.at_most
        else:
            return [self.measure, "", f"{self.value:.2f}", "", self.detail]
        return [self.measure, target, f"{self.value:.2f}", "met" if met else "MISSED", self.detail]


def draw(rng: Rng, m: int, n: int, k: int, vectors: int) -> tuple[Floats, Floats]:
    """The paper's matrix, and the bits of several k-sparse signals."""
    matrix = rng.standard_normal((m, n))
    matrix /= np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    signals = np.zeros((vectors, n))
    for signal in signals:
        signal[rng.choice(n, k, replace=False)] = rng.standard_normal(k)
    return matrix, np.where(signals @ matrix.T > 0, 1.0, -1.0)


def race(*rivals: Callable[[], object], rounds: int) -> list[float]:
    """Each rival's best time in seconds."""
    best = [np.inf] * len(rivals)
    for _ in range(rounds):
        for index, rival in enumerate(rivals):
            start = time.perf_counter()
            rival()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def one_at_a_time(matrix: SensingMatrix, bit_rows: Floats) -> list[list[int]]:
    return [recover(matrix, bits, lam=0.5).support.tolist() for bits in bit_rows]


def times(first: float, second: float) -> str:
    return f"{first * 1e3:.2f} ms and {second * 1e3:.2f} ms"


def against_textbook(rng: Rng) -> Iterator[Row]:
    same = []
    for m, n, k, count, target in ((100, 50, 5, 300, 50), (500, 1000, 10, 4, 200)):
        slow = fast = 0.0
        for _ in range(count):
            values, (bits,) = draw(rng, m, n, k, 1)
            start = time.perf_counter()
            expected = textbook.recover(values, bits)
            slow += (time.perf_counter() - start) / count
            solve = partial(recover, SensingMatrix(values), bits, lam=0.5)
            fast += race(solve, rounds=3)[0] / count
            same.append(np.array_equal(solve().support, np.flatnonzero(expected)))
        yield Row(f"textbook / lam=0.5, {m}×{n}", slow / fast, times(slow, fast), at_least=target)
    share = 100 * sum(same) / len(same)
    yield Row("Same support as textbook, %", share, f"{sum(same)} of {len(same)}", at_least=99)


def against_fixed_lam(rng: Rng) -> Iterator[Row]:
    values, bit_rows = draw(rng, 500, 1000, 10, 20)
    matrix = SensingMatrix(values)
    fixed, auto, bayes = race(
        partial(one_at_a_time, matrix, bit_rows),
        lambda: [recover(matrix, bits) for bits in bit_rows],
        lambda: [recover(matrix, bits, method="bayes") for bits in bit_rows],
        rounds=5,
    )
    for name, seconds in (("auto", auto), ("bayes", bayes)):
        detail = times(seconds / len(bit_rows), fixed / len(bit_rows))
        yield Row(f"{name} / lam=0.5, 500×1000", seconds / fixed, detail, at_most=3)


def batches(rng: Rng) -> Iterator[Row]:
    values, bit_rows = draw(rng, 2000, 4000, 20, 64)
    matrix, x = SensingMatrix(values), rng.standard_normal(4000)
    products, singly, together = race(
        lambda: [values @ x for _ in bit_rows],
        partial(one_at_a_time, matrix, bit_rows),
        partial(recover_many, matrix, bit_rows, lam=0.5),
        rounds=2,
    )
    product, single, batched = products / 64, singly / 64, together / 64
    yield Row("lam=0.5 / A @ x, 2000×4000", single / product, times(single, product), at_most=60)
    yield Row("The same, in a batch of 64", batched / product, times(batched, product))
    yield Row("One at a time / batch of 64", single / batched, times(single, batched), at_least=3)
    supports = [found.support.tolist() for found in recover_many(matrix, bit_rows, lam=0.5)]
    same = sum(a == b for a, b in zip(supports, one_at_a_time(matrix, bit_rows), strict=True))
    yield Row("Same support in a batch, %", 100 * same / 64, f"{same} of 64", at_least=100)


def at_scale(rng: Rng) -> Iterator[Row]:
    values, bit_rows = draw(rng, 5000, 10000, 50, 4)
    tracemalloc.start()  # It sees NumPy's arrays and Numba's.
    matrix = SensingMatrix(values)
    recover(matrix, bit_rows[0], lam=0.5)
    peak = values.nbytes + tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    detail = f"{peak / 1e6:.0f} MB, with the caller's array"
    yield Row("Peak memory / matrix, 5000×10000", peak / values.nbytes, detail, at_most=2.5)

    tenth, tenth_rows = draw(rng, 1581, 3162, 16, 4)
    large, small = race(
        partial(one_at_a_time, matrix, bit_rows),
        partial(one_at_a_time, SensingMatrix(tenth), tenth_rows),
        rounds=3,
    )
    yield Row("5000×10000 / 1581×3162", large / small, times(large / 4, small / 4), at_most=12)


def against_skglm(rng: Rng) -> Iterator[Row]:
    if find_spec("skglm") is None:
        click.echo('skglm is not installed, so its row is left out: pip install ".[bench]"')
        return
    from skglm import SparseLogisticRegression

    m, lam, tol = 500, 0.5, 1e-7
    values, bit_rows = draw(rng, m, 1000, 10, 10)
    matrix, by_column = SensingMatrix(values), np.asfortranarray(values)
    # skglm averages the loss over the bits, which divides λ and the tolerance by m.
    peer = SparseLogisticRegression(alpha=lam / m, tol=tol * lam / m, fit_intercept=False)
    theirs, ours = race(
        lambda: [peer.fit(by_column, bits) for bits in bit_rows],
        lambda: [recover(matrix, bits, method="l1", lam=lam, tol=tol) for bits in bit_rows],
        rounds=4,
    )
    yield Row("skglm / l1, 500×1000", theirs / ours, times(theirs / 10, ours / 10))


@click.command(help=__doc__)
@click.option("--seed", default=0, show_default=True, help="Seeds the problems.")
def main(seed: int) -> None:
    rng = np.random.default_rng(seed)
    warm_up()
    parts = (against_textbook, against_fixed_lam, batches, at_scale, against_skglm)
    with threadpool_limits(1):
        rows = [row.cells() for part in parts for row in part(rng)]
    print_table(["Measure", "Target", "Measured", "", "From"], rows)


if __name__ == "__main__":
    main()

"""The experiment of Fang, Shen and Li: how well three methods find the support, as K grows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from onebit.solver.matrix import SensingMatrix
from onebit.solver.recover import recover

ROWS, COLUMNS = 100, 50
SPARSITIES = (2, 4, 6, 8, 10)
METHODS = ("logsum", "l1", "lp")

Counts = NDArray[np.int64]


@dataclass(frozen=True)
class Rates:
    """A method's mean rates at sparsity `k`, each with its standard error.

    A false alarm is one of the n − K zeros found nonzero. A miss is one of the K nonzeros found
    zero.
    """

    method: str
    k: int
    false_alarm_rate: float
    false_alarm_error: float
    miss_rate: float
    miss_error: float


def run_trial(seed: int, lam: float, trial: int) -> Counts:
    """False alarms and misses, indexed by method, sparsity, and then those two.

    Each problem has a random stream of its own, so trials can run in any order and anywhere.
    """
    counts = np.zeros((len(METHODS), len(SPARSITIES), 2), np.int64)
    for j, k in enumerate(SPARSITIES):
        rng = np.random.default_rng([seed, k, trial])
        values = rng.standard_normal((ROWS, COLUMNS))
        values /= np.linalg.norm(values, axis=0)
        support = rng.choice(COLUMNS, k, replace=False)
        bits = values[:, support] @ rng.standard_normal(k) > 0
        matrix = SensingMatrix(values)
        for i, method in enumerate(METHODS):
            found = recover(matrix, bits, method=method, lam="auto" if method == "lp" else lam)
            hits = np.isin(found.support, support).sum()
            counts[i, j] = len(found.support) - hits, k - hits
    return counts


def summarize(trials: Sequence[Counts]) -> list[Rates]:
    """The rates of two or more trials."""
    rates = np.array(trials) / [(COLUMNS - k, k) for k in SPARSITIES]
    means = rates.mean(axis=0).tolist()
    errors = (rates.std(axis=0, ddof=1) / np.sqrt(len(trials))).tolist()
    return [
        Rates(method, k, means[i][j][0], errors[i][j][0], means[i][j][1], errors[i][j][1])
        for i, method in enumerate(METHODS)
        for j, k in enumerate(SPARSITIES)
    ]

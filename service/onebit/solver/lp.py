"""Plan and Vershynin's linear program.

    minimize ‖x‖₁  subject to  bᵢ aᵢᵀx ≥ 0 for every i,  Σᵢ bᵢ aᵢᵀx = m

Few columns are nonzero at the optimum, so HiGHS is given a few, and then those that its dual
solution asks for, until it asks for none.
"""

import math
from typing import Any

import numpy as np

# SciPy's `linprog` can neither be interrupted nor resume from a basis. The binding under it can.
from scipy.optimize._highspy import _core as highs  # type: ignore[import-not-found,unused-ignore]

from onebit.errors import InfeasibleError
from onebit.solver.interface import Estimate, Settings
from onebit.solver.kernel import Floats, Indices, Signs
from onebit.solver.matrix import SensingMatrix
from onebit.solver.stop import Stop

# The cost of the slack that keeps the program feasible while columns are missing.
_SLACK_COST = 1e7

_COLUMNS_PER_ROUND = 50

# HiGHS returns to Python, which checks for a stop, after pivoting over this many entries.
_ENTRIES_PER_SLICE = 20_000_000


def run(matrix: SensingMatrix, bits: Signs, settings: Settings, stop: Stop) -> list[Estimate]:
    estimates = []
    for index, vector in enumerate(bits):
        estimate = _solve(matrix, vector, settings.max_iterations or math.inf, stop)
        if estimate is None:
            raise InfeasibleError(
                "The linear program is infeasible: no signal reproduces every bit, as happens "
                "with noise or flipped bits. Use the method logsum or bayes, which tolerate them.",
                vector=index,
            )
        estimates.append(estimate)
    return estimates


def seconds(rows: int, columns: int, settings: Settings) -> float:
    return 5e-3 + 5e-5 * rows + 1e-7 * rows * columns + 4e-8 * rows * min(rows, columns) ** 2


class _Program:
    """The program on the columns added so far. A variable is xⱼ times a sign, and is ≥ 0."""

    def __init__(self, matrix: SensingMatrix, bits: Signs) -> None:
        self.matrix = matrix
        self.bits = bits
        self.index: Indices = np.empty(0, np.int64)
        self.signs: Floats = np.empty(0)
        self.pivots = 0
        self.solver: Any = highs._Highs()
        for option, value in (("output_flag", False), ("presolve", "off"), ("solver", "simplex")):
            self.solver.setOptionValue(option, value)
        # A row for each bit, then their mean. A lost bit's row is 0 ≥ 0.
        m = len(bits)
        model = highs.HighsLp()
        model.num_row_ = model.a_matrix_.num_row_ = m + 1
        model.row_lower_ = np.append(np.zeros(m), 1.0)
        model.row_upper_ = np.append(np.full(m, np.inf), 1.0)
        self.solver.passModel(model)
        self._add_variables(np.ones((1, m)), np.array([_SLACK_COST]))

    def add(self, index: Indices, signs: Floats) -> None:
        m, n = self.matrix.shape
        margins = self.matrix.exact_columns(index) * self.bits * (math.sqrt(m) * signs[:, None])
        self._add_variables(margins, (index < n).astype(np.float64))
        self.index = np.append(self.index, index)
        self.signs = np.append(self.signs, signs)

    def optimize(self, max_pivots: float, stop: Stop) -> bool:
        """Run the simplex method from the last basis. Returns whether it found the optimum."""
        # A slice is counted in pivots, not in seconds, so that the answer is repeatable.
        pivots = max(_ENTRIES_PER_SLICE // (len(self.bits) * (len(self.index) + 1)), 20)
        while self.pivots < max_pivots:
            stop.check()
            allowed = int(min(pivots, max_pivots - self.pivots))
            self.solver.setOptionValue("simplex_iteration_limit", allowed)
            self.solver.run()
            self.pivots += self.solver.getInfo().simplex_iteration_count
            status = self.solver.getModelStatus()
            if status != highs.HighsModelStatus.kIterationLimit:
                return bool(status == highs.HighsModelStatus.kOptimal)
        return False

    def solution(self) -> tuple[Floats, float, Floats]:
        """x, the slack, and the dual price of each bit's margin."""
        solution = self.solver.getSolution()
        x = np.zeros(len(self.matrix.columns))
        if not solution.value_valid:
            return x, 0.0, np.zeros(len(self.bits))
        variables, duals = np.array(solution.col_value), np.array(solution.row_dual)
        np.add.at(x, self.index, self.signs * variables[1:])
        x[np.abs(x) < 1e-10 * np.abs(x).max()] = 0
        return x, variables[0], duals[:-1] + duals[-1] / len(self.bits)

    def _add_variables(self, margins: Floats, costs: Floats) -> None:
        entries = np.hstack([margins, margins.mean(axis=1, keepdims=True)])
        count, rows = entries.shape
        self.solver.addCols(
            count,
            costs,
            np.zeros(count),
            np.full(count, np.inf),
            entries.size,
            np.arange(count, dtype=np.int32) * rows,
            np.tile(np.arange(rows, dtype=np.int32), count),
            entries.ravel(),
        )


def _solve(matrix: SensingMatrix, bits: Signs, max_pivots: float, stop: Stop) -> Estimate | None:
    """None if the program is infeasible."""
    m, n = matrix.shape
    program = _Program(matrix, bits)
    if matrix.has_threshold_column:
        program.add(np.array([n]), np.ones(1))
    while True:
        converged = program.optimize(max_pivots, stop)
        x, slack, prices = program.solution()
        if not converged:
            return Estimate(x, program.pivots, converged=False)
        # A column pays for itself if its margins are worth more than its cost of 1.
        worth = matrix.correlate(math.sqrt(m) * prices * bits)[:n]
        present = program.index < n
        index, signs = program.index[present], program.signs[present]
        worth[index[signs * worth[index] > 0]] = 0
        wanted = np.argsort(-np.abs(worth), kind="stable")[:_COLUMNS_PER_ROUND]
        wanted = wanted[np.abs(worth[wanted]) > 1 + 1e-7]
        if not len(wanted):
            break
        program.add(wanted, np.sign(worth[wanted]))
    if slack < 1e-9:
        return Estimate(_off_the_boundary(matrix, bits, x), program.pivots, converged=True)
    # Equal bits or an empty matrix are no sign of flips. They get a warning, as with any method.
    if bits.min() >= 0 or bits.max() <= 0 or not matrix.norms[:n].any():
        return Estimate(np.zeros_like(x), program.pivots, converged=True)
    return None


def _off_the_boundary(matrix: SensingMatrix, bits: Signs, x: Floats) -> Floats:
    """At a vertex some measurements are 0, and rounding would pick their signs. Nudge them."""
    support = x.nonzero()[0]
    signed = (matrix.exact_columns(support) * bits).T
    margins = signed @ x[support]
    nudge = 1e-9 * margins.max()
    tight = (margins < nudge) & (bits != 0)
    moved = x[support] + np.linalg.lstsq(signed[tight], nudge - margins[tight], rcond=1e-6)[0]
    if np.count_nonzero(signed @ moved > 0) >= np.count_nonzero(margins > 0):
        x[support] = moved
    return x

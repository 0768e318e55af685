"""Plan and Vershynin's linear program.

    minimize ‖x‖₁  subject to  bᵢ aᵢᵀx ≥ 0 for every i,  Σᵢ bᵢ aᵢᵀx = m

Few columns are nonzero at the optimum, so HiGHS is given a few, and then those that its dual
solution asks for, until it asks for none.
"""

import math
from typing import Any

import numpy as np

from onebit.arrays import Floats, Indices
from onebit.errors import InfeasibleError
from onebit.solver.methods.interface import Estimate, Size, Tuning
from onebit.solver.problem import Point, Problem

# The cost of the slack that keeps the program feasible while columns are missing.
_SLACK_COST = 1e7

_COLUMNS_PER_ROUND = 50

# HiGHS returns to Python, which checks for a stop, after pivoting over this many entries.
_ENTRIES_PER_SLICE = 20_000_000


def run(problem: Problem, tuning: Tuning) -> Estimate:
    bits, operator = problem.bits, problem.operator
    program = _Program(problem)
    while True:
        converged = program.optimize(tuning.max_iterations or math.inf)
        point, slack, prices = program.solution()
        if not converged:
            return Estimate(point, program.pivots, converged=False)
        wanted, signs = _wanted(problem, program, math.sqrt(len(bits)) * prices * bits)
        if not len(wanted):
            break
        program.add(wanted, signs)
    if slack < 1e-9:
        return Estimate(_off_the_boundary(problem, point), program.pivots, converged=True)
    # Equal bits or an empty matrix are no sign of flips. They get a warning, as with any method.
    if bits.min() >= 0 or bits.max() <= 0 or not operator.column_norms.any():
        return Estimate(Point.of(np.zeros(1), point.gain), program.pivots, converged=True)
    raise InfeasibleError(
        "The linear program is infeasible: no signal reproduces every bit, as happens "
        "with noise or flipped bits. Use the method logsum or bayes, which tolerate them."
    )


def seconds(size: Size, tuning: Tuning) -> float:
    rows = size.rows
    return 5e-3 + 5e-5 * rows + 1e-7 * size.cost + 4e-8 * rows * min(rows, size.columns) ** 2


class _Program:
    """The program on the columns added so far.

    Its variables are ≥ 0: the slack, the thresholds' gain if any, and then xⱼ times a sign.
    """

    def __init__(self, problem: Problem) -> None:
        # SciPy's `linprog` can neither be interrupted nor resume from a basis. HiGHS itself can.
        import highspy

        self.problem = problem
        self.index: Indices = np.empty(0, np.int64)
        self.signs: Floats = np.empty(0)
        self.pivots = 0
        self.solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in (("output_flag", False), ("presolve", "off"), ("solver", "simplex")):
            self.solver.setOptionValue(option, value)
        # A row for each bit, then their mean. A lost bit's row is 0 ≥ 0.
        m = len(problem.bits)
        lower, upper = np.append(np.zeros(m), 1.0), np.append(np.full(m, np.inf), 1.0)
        self.solver.addRows(m + 1, lower, upper, 0, np.zeros(m + 1, np.int32), [], [])
        self._add_variables(np.ones((1, m)), _SLACK_COST)
        self._add_variables(problem.offsets * problem.bits * math.sqrt(m), 0.0)

    def add(self, index: Indices, signs: Floats) -> None:
        bits = self.problem.bits
        columns = self.problem.operator.columns(index)
        self._add_variables(columns * bits * (math.sqrt(len(bits)) * signs[:, None]), 1.0)
        self.index = np.append(self.index, index)
        self.signs = np.append(self.signs, signs)

    def optimize(self, max_pivots: float) -> bool:
        """Run the simplex method from the last basis. Returns whether it found the optimum."""
        # A slice is counted in pivots, not in seconds, so that the answer is repeatable.
        pivots = max(_ENTRIES_PER_SLICE // (len(self.problem.bits) * (len(self.index) + 1)), 20)
        while self.pivots < max_pivots:
            self.problem.stop.check()
            allowed = int(min(pivots, max_pivots - self.pivots))
            self.solver.setOptionValue("simplex_iteration_limit", allowed)
            self.solver.run()
            self.pivots += self.solver.getInfo().simplex_iteration_count
            status = self.solver.getModelStatus().name
            if status != "kIterationLimit":
                return bool(status == "kOptimal")
        return False

    def solution(self) -> tuple[Point, float, Floats]:
        """The point, the slack, and the dual price of each bit's margin."""
        solution, (m, n) = self.solver.getSolution(), self.problem.operator.shape
        x, gains = np.zeros(n), len(self.problem.offsets)
        if not solution.value_valid:
            return Point.of(x, np.zeros(gains)), 0.0, np.zeros(m)
        variables, duals = np.array(solution.col_value), np.array(solution.row_dual)
        slack, variables = variables[0], variables[1:]
        variables[variables < 1e-10 * variables.max(initial=0)] = 0
        np.add.at(x, self.index, self.signs * variables[gains:])
        return Point.of(x, variables[:gains]), slack, duals[:-1] + duals[-1] / m

    def _add_variables(self, margins: Floats, cost: float) -> None:
        entries = np.hstack([margins, margins.mean(axis=1, keepdims=True)])
        count, rows = entries.shape
        self.solver.addCols(
            count,
            np.full(count, cost),
            np.zeros(count),
            np.full(count, np.inf),
            entries.size,
            np.arange(count, dtype=np.int32) * rows,
            np.tile(np.arange(rows, dtype=np.int32), count),
            entries.ravel(),
        )


def _wanted(problem: Problem, program: _Program, prices: Floats) -> tuple[Indices, Floats]:
    """The absent columns whose margins are worth most above their cost of 1, and their signs."""
    worth = problem.operator.adjoint(prices)
    if problem.nonnegative:
        np.maximum(worth, 0, out=worth)
    worth[program.index[program.signs * worth[program.index] > 0]] = 0
    closest = np.argsort(-np.abs(worth), kind="stable")[:_COLUMNS_PER_ROUND]
    closest = closest[worth[closest] != 0]
    exact = problem.operator.columns(closest) @ prices
    pays = np.sign(worth[closest]) * exact > 1 + 1e-7
    return closest[pays], np.sign(exact[pays])


def _off_the_boundary(problem: Problem, point: Point) -> Point:
    """At a vertex some analog values are 0, and rounding would pick their signs. Nudge them."""
    gain = point.gain[point.gain > 0]
    columns = np.vstack([problem.offsets[: len(gain)], problem.operator.columns(point.support)])
    signed, x = (columns * problem.bits).T, np.concatenate([gain, point.values])
    margins = signed @ x
    nudge = 1e-9 * margins.max()
    tight = (margins < nudge) & (problem.bits != 0)
    moved = x + np.linalg.lstsq(signed[tight], nudge - margins[tight], rcond=1e-6)[0]
    if np.count_nonzero(signed @ moved > 0) < np.count_nonzero(margins > 0):
        return point
    return Point(point.support, moved[len(gain) :], moved[:1] if len(gain) else point.gain)

"""Turns any method's estimate into a `Recovery`, in the caller's coordinates."""

import numpy as np

from onebit.solver.diagnostics import Agreement, count_bits, diagnose
from onebit.solver.methods.interface import Estimate
from onebit.solver.operators.basis import BASES
from onebit.solver.problem import Point, Problem
from onebit.solver.result import Recovery
from onebit.solver.scaling import Scaling


def finish(problem: Problem, scaling: Scaling, estimate: Estimate, method: str) -> Recovery:
    point = estimate.point
    values, absolute = scaling.undo(point)
    coefficients = np.zeros(problem.operator.shape[1])
    coefficients[point.support] = values
    support = coefficients.nonzero()[0]
    if not len(support):
        point = Point(support, values[:0], np.ones(int(absolute)))
    elif len(point.gain) and not absolute:
        point = point._replace(gain=values[:0])
    agreement = Agreement(*count_bits(problem.bits, point.analog(problem)))
    lacks_scale = scaling.has_thresholds and not absolute
    warnings = diagnose(problem, point, agreement, estimate.converged, lacks_scale)

    basis = problem.basis
    signal = coefficients if basis is None else BASES[basis].synthesize(coefficients)
    values, probabilities = coefficients[support], estimate.probabilities
    for array in (signal, support, values, probabilities):
        if array is not None:
            array.setflags(write=False)
    return Recovery(
        signal,
        support,
        values,
        "absolute" if absolute else "unit",
        agreement.agreed / agreement.received,
        method,
        estimate.lam,
        int(estimate.iterations),
        bool(estimate.converged),
        None if estimate.flip_rate is None else float(estimate.flip_rate),
        probabilities,
        warnings,
    )

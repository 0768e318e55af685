"""Turns any method's estimate into a `Recovery`, in the caller's coordinates."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from onebit.arrays import Floats, Signs
from onebit.solver.diagnostics import Agreement, count_bits, diagnose, diagnose_posterior
from onebit.solver.methods.interface import Estimate
from onebit.solver.operators.base import Operator
from onebit.solver.operators.basis import BASES
from onebit.solver.problem import Point, Problem
from onebit.solver.result import Recovery, freeze
from onebit.solver.scaling import Scaling

if TYPE_CHECKING:
    from onebit.solver.methods.learned.gaussian import Posterior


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
    deviations = None
    if estimate.variances is not None:
        deviations = scaling.undo_deviations(np.sqrt(estimate.variances), estimate.point, values)
        if basis is not None and (peak := deviations.max()):
            deviations = peak * np.sqrt(np.abs(BASES[basis].spread((deviations / peak) ** 2)))
        if absolute:
            deviations = np.hypot(deviations, estimate.gain_error * signal)
    values, probabilities = coefficients[support], estimate.probabilities
    freeze(signal, support, values, probabilities, deviations)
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
        deviations,
    )


def finish_posterior(
    operator: Operator,
    bits: Signs,
    thresholds: Floats | None,
    posterior: "Posterior",
    unresponsive: Iterable[int] = (),
) -> Recovery:
    """For a matrix with examples, whose posterior is in real units already."""
    signal = posterior.mean
    support = signal.nonzero()[0]
    values = signal[support]
    analog = operator.exact_forward(values, support) - (0 if thresholds is None else thresholds)
    agreement = Agreement(*count_bits(np.array(bits), analog))
    freeze(signal, support, values, posterior.deviations)
    return Recovery(
        signal,
        support,
        values,
        "absolute",
        agreement.agreed / agreement.received,
        "bayes",
        None,
        posterior.iterations,
        posterior.converged,
        posterior.flip_rate,
        None,
        diagnose_posterior(posterior.contradicted, posterior.converged, list(unresponsive)),
        posterior.deviations,
    )

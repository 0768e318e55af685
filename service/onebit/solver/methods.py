"""The method table. A new method is one file and one row here."""

from onebit.solver import logsum
from onebit.solver.interface import Method

_LIMITS = ("tol", "max_iterations")

METHOD_TABLE = {
    "logsum": Method(logsum.run, logsum.seconds, accepts=("lam", *_LIMITS)),
}

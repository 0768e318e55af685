"""The method table. A new method is one file and one row here."""

from onebit.solver import bayes, biht, l1, logsum, lp
from onebit.solver.interface import Method

_LIMITS = ("tol", "max_iterations")

METHOD_TABLE = {
    "logsum": Method(logsum.run, logsum.seconds, accepts=("lam", *_LIMITS)),
    "bayes": Method(bayes.run, bayes.seconds, accepts=_LIMITS),
    "l1": Method(l1.run, l1.seconds, accepts=("lam", *_LIMITS)),
    "lp": Method(lp.run, lp.seconds, accepts=("max_iterations",)),
    "biht": Method(
        biht.run, biht.seconds, accepts=("sparsity", "max_iterations"), requires=("sparsity",)
    ),
}

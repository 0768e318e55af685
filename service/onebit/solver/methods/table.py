"""The method table. A new method is one file and one row here."""

from onebit.solver.methods import biht, l1, lp
from onebit.solver.methods.bayes import method as bayes
from onebit.solver.methods.interface import Method
from onebit.solver.methods.logsum import method as logsum

_LIMITS = ("tol", "max_iterations")

METHOD_TABLE = {
    "logsum": Method(logsum.run, logsum.seconds, accepts=("lam", *_LIMITS), balances=True),
    "bayes": Method(bayes.run, bayes.seconds, accepts=_LIMITS, balances=True, learns=True),
    "l1": Method(l1.run, l1.seconds, accepts=("lam", *_LIMITS), keeps_sign=False, gathers=True),
    "lp": Method(lp.run, lp.seconds, accepts=("max_iterations",), gathers=True),
    "biht": Method(
        biht.run, biht.seconds, accepts=("sparsity", "max_iterations"), requires=("sparsity",)
    ),
}

"""Posterior inference that learns the sparsity, the noise and the flip rate from the bits."""

from onebit.solver.bayes.method import run, seconds, warm_up

__all__ = ["run", "seconds", "warm_up"]

"""Posterior inference that learns the sparsity, the noise and the flip rate from the bits."""

"""`bayes` for a matrix with examples: one signal by `gaussian`, a series of them by `tracking`."""

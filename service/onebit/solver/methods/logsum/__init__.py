"""The reweighted Newton method of Fang, Shen and Li. Start with `paper`, which is its three steps.

With a number for λ, those steps are all that runs. The default, `auto`, adds to them: it learns
the share of flipped bits, chooses λ, revises the support by its evidence, and refits the values.
"""

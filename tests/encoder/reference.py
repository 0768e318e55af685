"""The bits of a `Recipe`, in NumPy's exact integers."""

import numpy as np


def transform(values):
    """By the Kronecker product of one 2×2 Hadamard matrix for each bit of the index."""
    for _ in range(len(values).bit_length() - 1):
        even, odd = values[::2], values[1::2]
        values = np.concatenate([even + odd, even - odd])
    return values


def divisor(recipe):
    return recipe.divisor if recipe.kind == "hadamard" else 1


def sums(recipe, samples):
    """The matrix's products, times the divisor."""
    samples = np.array(samples, np.int64)
    if recipe.kind == "rademacher":
        return recipe.entries().astype(np.int64) @ samples
    padded = np.pad(samples, (0, recipe.length - recipe.columns))
    blocks = [transform(second * transform(first * padded)) for first, second in recipe.signs()]
    return np.concatenate(blocks)[: recipe.rows]


def table(recipe):
    """The dither as a table of thresholds."""
    levels = recipe.thresholds() if recipe.dither else np.zeros(recipe.rows)
    return np.floor(levels * divisor(recipe)).astype(np.int64)


def packed(recipe, samples, rows=slice(None)):
    return np.packbits((sums(recipe, samples) > table(recipe))[rows]).tobytes()

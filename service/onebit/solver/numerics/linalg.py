"""Linear algebra on a few gathered columns, each of which is a row of `columns`.

Only the first k entries along a column axis are in use. Kernels have their own Cholesky
factorization because LAPACK's is slower on up to 20 columns, as `benchmarks.kernels` shows.
"""

import math

from onebit.arrays import Floats
from onebit.solver.numerics.jit import inner_kernel, kernel


@kernel
def combine(columns: Floats, k: int, weights: Floats, out: Floats) -> None:
    """out = A @ weights."""
    for i in range(len(out)):
        out[i] = 0.0
    for j in range(0, k, 2):
        other = j + 1 if j + 1 < k else j
        first, second = weights[j], weights[other] * (other - j)
        for i in range(len(out)):
            out[i] += first * columns[j, i] + second * columns[other, i]


@kernel
def correlate(columns: Floats, k: int, vector: Floats, out: Floats) -> None:
    """out = Aᵀ @ vector."""
    for j in range(0, k, 2):
        other = j + 1 if j + 1 < k else j
        first = second = 0.0
        for i in range(len(vector)):
            first += columns[j, i] * vector[i]
            second += columns[other, i] * vector[i]
        out[j], out[other] = first, second


@inner_kernel
def gram(columns: Floats, start: int, k: int, length: int, out: Floats) -> None:
    """Rows and columns `start` to k of AᵀA, over A's first `length` rows, in blocks of 3×3."""
    for a in range(start, k, 3):
        b = a + 1 if a + 1 < k else a
        c = b + 1 if b + 1 < k else b
        for p in range(0, c + 1, 3):
            q = p + 1 if p < c else c
            r = q + 1 if q < c else c
            ap = aq = ar = bp = bq = br = cp = cq = cr = 0.0
            for i in range(length):
                u, v, w = columns[a, i], columns[b, i], columns[c, i]
                x, y, z = columns[p, i], columns[q, i], columns[r, i]
                ap, aq, ar = ap + u * x, aq + u * y, ar + u * z
                bp, bq, br = bp + v * x, bq + v * y, br + v * z
                cp, cq, cr = cp + w * x, cq + w * y, cr + w * z
            for row, by_p, by_q, by_r in ((a, ap, aq, ar), (b, bp, bq, br), (c, cp, cq, cr)):
                out[row, p] = out[p, row] = by_p
                out[row, q] = out[q, row] = by_q
                out[row, r] = out[r, row] = by_r


@inner_kernel
def cholesky(matrix: Floats, diagonal: Floats, k: int, factor: Floats) -> None:
    """L Lᵀ = matrix + diag(diagonal), with L's diagonal stored inverted.

    A pivot that rounding has wiped out is raised, so equal columns do no harm.
    """
    for row in range(k):
        pivot = whole = matrix[row, row] + diagonal[row]
        for column in range(row):
            total = matrix[row, column]
            for j in range(column):
                total -= factor[row, j] * factor[column, j]
            total *= factor[column, column]
            factor[row, column] = total
            pivot -= total * total
        least = 1e-11 * whole + 1e-100
        factor[row, row] = 1 / math.sqrt(pivot if pivot > least else least)


@inner_kernel
def solve_cholesky(factor: Floats, k: int, vector: Floats) -> None:
    """vector ← (L Lᵀ)⁻¹ vector."""
    for row in range(k):
        total = vector[row]
        for j in range(row):
            total -= factor[row, j] * vector[j]
        vector[row] = total * factor[row, row]
    for row in range(k - 1, -1, -1):
        value = vector[row] * factor[row, row]
        vector[row] = value
        for j in range(row):
            vector[j] -= value * factor[row, j]

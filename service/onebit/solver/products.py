"""Products with the float32 matrix, for several vectors at once, each on its own active columns.

Vector v uses the columns `active[v, :counts[v]]`, in ascending order. Nothing is copied.
"""

import numpy as np

from onebit.solver.kernel import Indices, Singles, inner_kernel

# All vectors visit a slab of this many matrix entries while it is in the processor's cache.
_SLAB = 1 << 16


@inner_kernel
def forward(
    columns: Singles, active: Indices, counts: Indices, cursors: Indices, x: Singles, out: Singles
) -> None:
    """out[v] = A x[v]. `cursors` is scratch space."""
    width, m = columns.shape
    for v in range(len(counts)):
        cursors[v] = 0
        for i in range(m if counts[v] else 0):
            out[v, i] = 0
    step = max(_SLAB // m, 4)
    zero = np.float32(0)
    for end in range(step, width + step, step):
        for v in range(len(counts)):
            at, last = cursors[v], counts[v] - 1
            while at <= last and active[v, at] < end:
                j0, j1, j2, j3 = _four(active, v, at, last)
                x0 = x[v, j0]
                x1 = x[v, j1] if at + 1 <= last else zero
                x2 = x[v, j2] if at + 2 <= last else zero
                x3 = x[v, j3] if at + 3 <= last else zero
                for i in range(m):
                    out[v, i] += (x0 * columns[j0, i] + x1 * columns[j1, i]) + (
                        x2 * columns[j2, i] + x3 * columns[j3, i]
                    )
                at += 4
            cursors[v] = at


@inner_kernel
def backward(
    columns: Singles, active: Indices, counts: Indices, cursors: Indices, r: Singles, out: Singles
) -> None:
    """out[v] = Aᵀ r[v], at the active columns only. `cursors` is scratch space."""
    width, m = columns.shape
    for v in range(len(counts)):
        cursors[v] = 0
    step = max(_SLAB // m, 4)
    for end in range(step, width + step, step):
        for v in range(len(counts)):
            at, last = cursors[v], counts[v] - 1
            while at <= last and active[v, at] < end:
                j0, j1, j2, j3 = _four(active, v, at, last)
                s0 = s1 = s2 = s3 = np.float32(0)
                for i in range(m):
                    s0 += columns[j0, i] * r[v, i]
                    s1 += columns[j1, i] * r[v, i]
                    s2 += columns[j2, i] * r[v, i]
                    s3 += columns[j3, i] * r[v, i]
                out[v, j0], out[v, j1], out[v, j2], out[v, j3] = s0, s1, s2, s3
                at += 4
            cursors[v] = at


@inner_kernel
def _four(active: Indices, v: int, at: int, last: int) -> tuple[int, int, int, int]:
    """Four columns share each load of the vector. The last is repeated to fill a group."""
    return (
        active[v, at],
        active[v, min(at + 1, last)],
        active[v, min(at + 2, last)],
        active[v, min(at + 3, last)],
    )

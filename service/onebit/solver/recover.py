"""The way into the solver: check the input, run a method, finish its estimates."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from onebit.arrays import Signs
from onebit.bits import Bits, check_count, to_signs
from onebit.errors import InfeasibleError, InputError
from onebit.solver.finish import finish
from onebit.solver.matrix import SensingMatrix
from onebit.solver.methods.table import METHOD_TABLE
from onebit.solver.numerics.stop import Stop
from onebit.solver.numerics.threads import available_cores, map_in_order, serial_blas
from onebit.solver.options import Options, check_whole, checked_options
from onebit.solver.problem import Problem
from onebit.solver.result import Recovery

# Below this `Operator.cost`, threads lose more than they gain, and BLAS starts none of its own.
_SMALL_COST = 1 << 15


def recover(
    matrix: Any,
    bits: Bits,
    *,
    method: str = "logsum",
    lam: float | Literal["auto"] = "auto",
    sparsity: int | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    threads: int | None = None,
) -> Recovery:
    """Find a sparse signal such that `bits = sign(matrix @ signal - thresholds)`.

    The default method is that of Fang, Shen and Li, "A Fast Iterative Algorithm for Recovery of
    Sparse Signals from One-Bit Quantized Measurements". It minimizes

        −Σᵢ log σ(bᵢ aᵢᵀx) + λ Σⱼ log xⱼ²

    With a number for `lam` that is the paper's algorithm and nothing else. The default, "auto",
    adds four things: it brings the rows to one size, learns the share of flipped bits, chooses λ
    and then revises the support by its evidence, and refits the values without the penalty's bias.

    Args:
        matrix: m×n numbers, a SciPy sparse matrix or `LinearOperator`, or a `SensingMatrix`,
            which is prepared only once and can carry thresholds and a basis.
        bits: m bits as ±1, 0/1 or booleans, with NaN or None for a lost bit.
        method: "logsum", "bayes", "l1", "lp" or "biht".
        lam: The weight λ of the penalty in logsum and l1, for columns scaled to unit norm.
            With "auto", logsum chooses it and tolerates flipped bits, and l1 takes 1/2.
        sparsity: The number of nonzero coefficients. biht needs it.
        tol: The tolerance at which the iteration ends. None is the method's default.
        max_iterations: The most iterations to take. None is the method's default.
        threads: The most threads to use. None is one for each core. The answer is the same.

    Returns:
        The signal with its support. A doubtful answer has `warnings`; it does not raise.

    Raises:
        InputError: The matrix, the bits or an option cannot be used.
        InfeasibleError: The method is lp, and no signal reproduces every bit.
    """
    options = checked_options(method, lam, sparsity, tol, max_iterations)
    prepared = _prepare(matrix, options)
    return solve(prepared, _signs(bits, prepared)[None], options, threads=_threads(threads))[0]


def recover_many(
    matrix: Any,
    bit_rows: Iterable[Bits],
    *,
    method: str = "logsum",
    lam: float | Literal["auto"] = "auto",
    sparsity: int | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    threads: int | None = None,
) -> list[Recovery]:
    """`recover` for each row of `bit_rows`, in order. Threads take a row each."""
    options = checked_options(method, lam, sparsity, tol, max_iterations)
    prepared = _prepare(matrix, options)
    try:
        vectors = iter(bit_rows)
    except TypeError:
        raise InputError("bit_rows must be a list of vectors of bits.", field="bit_rows") from None
    rows = []
    for index, bits in enumerate(vectors):
        try:
            rows.append(_signs(bits, prepared))
        except InputError as error:
            raise InputError(
                f"Vector {index}: {error}", code=error.code, field=f"bit_rows/{index}"
            ) from None
    return solve(prepared, np.array(rows, np.int8), options, threads=_threads(threads))


def solve(
    matrix: SensingMatrix,
    bits: Signs,
    options: Options,
    stop: Stop | None = None,
    *,
    threads: int = 1,
) -> list[Recovery]:
    """Recover from checked input: a (vectors, m) array of +1, −1 and 0 for a lost bit."""
    stop = stop or Stop()
    method, tuning = METHOD_TABLE[options.method], options.tuning
    scaling = matrix._balanced if method.balances and tuning.lam is None else matrix._unit

    def solve_one(index: int) -> Recovery:
        # Kernels do not check bounds, and would compile anew for a read-only or strided array.
        check_count(len(bits[index]), matrix.shape[0])
        problem = Problem(
            scaling.operator, np.array(bits[index], np.int8), scaling.offsets, matrix.basis, stop
        )
        try:
            estimate = method.run(problem, tuning)
        except InfeasibleError as error:
            error.vector = index
            raise
        stop.check()
        return finish(problem, scaling, estimate, options.method)

    if scaling.operator.cost < _SMALL_COST:
        return [solve_one(index) for index in range(len(bits))]
    with serial_blas():
        return map_in_order(solve_one, len(bits), threads, stop)


def _prepare(matrix: Any, options: Options) -> SensingMatrix:
    prepared = matrix if isinstance(matrix, SensingMatrix) else SensingMatrix(matrix)
    options.check(*prepared.shape, prepared._in_basis.kind)
    return prepared


def _threads(threads: int | None) -> int:
    return available_cores() if threads is None else check_whole(threads, "threads")


def _signs(bits: Bits, matrix: SensingMatrix) -> Signs:
    signs = to_signs(bits)
    check_count(len(signs), matrix.shape[0])
    return signs

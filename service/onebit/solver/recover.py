"""The way into the solver: check the input, run a method, finish its estimates."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from onebit.bits import Bits, check_count, to_signs
from onebit.errors import InfeasibleError, InputError
from onebit.solver import bayes
from onebit.solver.finish import finish
from onebit.solver.kernel import Signs
from onebit.solver.matrix import SensingMatrix
from onebit.solver.methods import METHOD_TABLE
from onebit.solver.options import Options
from onebit.solver.recovery import Recovery
from onebit.solver.stop import Stop

# This many vectors share each pass over the matrix. More would gain little.
BATCH = 64

_NEVER = Stop()


def recover(
    matrix: SensingMatrix | ArrayLike,
    bits: Bits,
    *,
    method: str = "logsum",
    lam: float | Literal["auto"] = "auto",
    sparsity: int | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
) -> Recovery:
    """Find a sparse signal such that `bits = sign(matrix @ signal - thresholds)`.

    The default method is that of Fang, Shen and Li, "A Fast Iterative Algorithm for Recovery of
    Sparse Signals from One-Bit Quantized Measurements". It minimizes

        −Σᵢ log σ(bᵢ aᵢᵀx) + λ Σⱼ log xⱼ²

    Args:
        matrix: m×n numbers, or a `SensingMatrix`, which is prepared only once and can carry
            thresholds and a basis.
        bits: m bits as ±1, 0/1 or booleans, with NaN or None for a lost bit.
        method: "logsum", "bayes", "l1", "lp" or "biht".
        lam: The weight λ of the penalty in logsum and l1, for columns scaled to unit norm.
            With "auto", logsum chooses it and tolerates flipped bits, and l1 takes 1/2.
        sparsity: The number of nonzero coefficients. biht needs it.
        tol: The tolerance at which the iteration ends. None is the method's default.
        max_iterations: The most iterations to take. None is the method's default.

    Returns:
        The signal with its support. A doubtful answer has `warnings`; it does not raise.

    Raises:
        InputError: The matrix, the bits or an option cannot be used.
        InfeasibleError: The method is lp, and no signal reproduces every bit.
    """
    options = Options(method, lam, sparsity, tol, max_iterations)
    prepared = _prepare(matrix, options)
    return solve(prepared, _signs(bits, prepared)[None], options)[0]


def recover_many(
    matrix: SensingMatrix | ArrayLike,
    bit_rows: Iterable[Bits],
    *,
    method: str = "logsum",
    lam: float | Literal["auto"] = "auto",
    sparsity: int | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
) -> list[Recovery]:
    """`recover` for each row of `bit_rows`, in order. On a large matrix it beats a loop."""
    options = Options(method, lam, sparsity, tol, max_iterations)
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
    return solve(prepared, np.array(rows, np.int8), options)


def solve(
    matrix: SensingMatrix, bits: Signs, options: Options, stop: Stop | None = None
) -> list[Recovery]:
    """Recover from checked input: a (vectors, m) array of +1, −1 and 0 for a lost bit."""
    stop = stop or _NEVER
    run = METHOD_TABLE[options.method].run
    recoveries = []
    for start in range(0, len(bits), BATCH):
        # Kernels do not check bounds, and would compile anew for a read-only or strided array.
        check_count(bits.shape[1], matrix.shape[0])
        batch = np.array(bits[start : start + BATCH], np.int8, order="C")
        try:
            estimates = run(matrix, batch, options.settings, stop)
        except InfeasibleError as error:
            error.vector += start
            raise
        for index, estimate in enumerate(estimates):
            stop.check()
            recoveries.append(finish(matrix, batch[index], estimate, options.method))
        stop.check()
    return recoveries


def warm_up() -> None:
    """Compile or load every kernel, so that no later solve waits for the compiler."""
    bayes.warm_up()
    rng = np.random.default_rng(0)
    values = rng.standard_normal((40, 24))
    thresholds = rng.standard_normal(40)
    for levels, basis in ((None, None), (thresholds, "dct")):
        matrix = SensingMatrix(values, thresholds=levels, basis=basis)
        analog = values[:, :2].T - (0 if levels is None else levels)
        bits = np.where(analog > 0, 1, -1).astype(np.int8)
        for name, method in METHOD_TABLE.items():
            sparsity = 2 if "sparsity" in method.requires else None
            solve(matrix, bits, Options(name, sparsity=sparsity))
            if "lam" in method.accepts:
                solve(matrix, bits, Options(name, lam=0.5))


def _prepare(matrix: SensingMatrix | ArrayLike, options: Options) -> SensingMatrix:
    prepared = matrix if isinstance(matrix, SensingMatrix) else SensingMatrix(matrix)
    options.check(*prepared.shape, prepared.thresholds is not None)
    return prepared


def _signs(bits: Bits, matrix: SensingMatrix) -> Signs:
    signs = to_signs(bits)
    check_count(len(signs), matrix.shape[0])
    return signs

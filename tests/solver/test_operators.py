"""Every way of holding a matrix acts as its entries do, and every method runs on each."""

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from benchmarks.scenarios import Problem, correlated_columns, sparse_signal
from onebit import InputError, SensingMatrix, recover, recover_many
from onebit.solver.operators.basis import BASES, InBasis
from onebit.solver.operators.build import build_operators
from onebit.solver.operators.hadamard import Hadamard
from onebit.solver.operators.linear import Linear
from onebit.solver.recipes import Recipe
from tests.solver.problems import flip, partial_dct, signs


def hadamard_entries(recipe):
    h = scipy.linalg.hadamard(recipe.length)
    blocks = [(h * second) @ (h * first) for first, second in recipe.signs()]
    return np.vstack(blocks)[: recipe.rows, : recipe.columns] / recipe.divisor


def sparse_matrix(m, n, density, seed=0):
    rng = np.random.default_rng(seed)
    return scipy.sparse.random_array((m, n), density=density, rng=rng, data_sampler=rng.normal)


def operators():
    """Each with its entries, found in another way."""
    rng = np.random.default_rng(0)
    dense = rng.standard_normal((70, 45)) * 10 ** rng.uniform(-3, 3, (70, 1))
    sparse = sparse_matrix(70, 45, 0.2)
    yield "dense", build_operators(dense, None)[0], dense
    yield "sparse", build_operators(sparse, None)[0], sparse.toarray()
    yield "linear", Linear(aslinearoperator(dense)), dense
    for shape in ((1, 1), (5, 100), (128, 128), (300, 70), (100, 2100)):
        recipe = Recipe("hadamard", *shape, 3)
        if recipe.length <= 128:
            yield f"hadamard {shape}", Hadamard(recipe), hadamard_entries(recipe)
        else:
            operator = Hadamard(recipe)
            yield f"hadamard {shape}", operator, operator.columns(np.arange(shape[1])).T
    for name, basis in BASES.items():
        atoms = np.array([basis.synthesize(row) for row in np.eye(45)]).T
        yield f"dense {name}", build_operators(dense, name)[1], dense @ atoms
        yield f"sparse {name}", InBasis(build_operators(sparse, None)[0], basis), sparse @ atoms


@pytest.mark.parametrize("case", list(operators()), ids=lambda case: case[0])
def test_an_operator_acts_as_its_entries_and_its_adjoint_as_their_transpose(case):
    _, plain, entries = case
    rng, (m, n) = np.random.default_rng(1), entries.shape
    rows, columns = rng.uniform(0.5, 2, m), rng.uniform(0.5, 2, n)
    operator, entries = plain.scaled(rows, columns), rows[:, None] * entries * columns
    x, y, index = rng.standard_normal(n), rng.standard_normal(m), rng.permutation(n)[: n // 2 + 1]

    def assert_close(found, expected, share):
        assert np.linalg.norm(found - expected) <= share * np.linalg.norm(expected)

    image = operator.forward(x)
    assert abs(y @ image - operator.adjoint(y) @ x) <= 1e-5 * np.linalg.norm(image)
    assert_close(image, entries @ x, 2e-4)
    assert_close(operator.forward(x[index], index), entries[:, index] @ x[index], 2e-4)
    assert_close(operator.adjoint(y, index), y @ entries[:, index], 2e-4)
    assert_close(operator.adjoint_many(np.array([y, -y])), np.array([y, -y]) @ entries, 2e-4)
    assert_close(operator.exact_forward(x[index], index), entries[:, index] @ x[index], 1e-10)
    assert_close(operator.columns(index), entries[:, index].T, 1e-10)
    share = 2e-4 if operator.has_exact_energies else 0.35
    assert_close(operator.column_norms, np.linalg.norm(entries, axis=0), share)
    assert_close(operator.row_energies(x**2), entries**2 @ x**2, share)
    assert_close(operator.column_energies(y**2), y**2 @ entries**2, share)


KINDS = {
    "hadamard": lambda **extras: SensingMatrix.generate("hadamard", 700, 6000, 1, **extras),
    "sparse": lambda **extras: SensingMatrix(sparse_matrix(700, 6000, 0.4) * 1.6, **extras),
    "linear": lambda **extras: SensingMatrix(partial_dct(700, 6000) * 6000**0.5, **extras),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("basis", [None, "dct"])
def test_every_method_runs_on_every_operator(kind, basis):
    rng = np.random.default_rng(2)
    matrix = KINDS[kind](thresholds=4 * rng.standard_normal(700), basis=basis)
    signal = np.zeros(6000)
    signal[[5, 2000, 5999]] = 4, -3, 5
    signal = scipy.fft.idct(signal, norm="ortho") if basis else signal
    bits = np.where(np.arange(700) % 7, matrix.measure(signal), np.nan)
    others = [{"lam": 0.5}, {"method": "biht", "sparsity": 3}, {"method": "l1"}]
    for options in ({}, {"method": "bayes"}, *([] if basis else [*others, {"method": "lp"}])):
        found = recover(matrix, bits, **options)
        assert (found.scale, found.warnings) == ("absolute", ()), options
        assert np.linalg.norm(found.signal - signal) < 0.3 * np.linalg.norm(signal), options


@pytest.mark.parametrize("method", ["l1", "lp"])
def test_a_method_that_would_form_too_many_entries_refuses_by_name(method):
    matrix = SensingMatrix.generate("hadamard", 1 << 15, 1 << 15, 0)
    with pytest.raises(InputError, match=f"{method} holds the columns.*logsum, bayes") as caught:
        recover(matrix, np.arange(1 << 15) % 2, method=method)
    assert caught.value.field == "method"


@pytest.mark.parametrize("method", ["logsum", "bayes"])
def test_hadamard_is_as_accurate_as_gaussian(method):
    snr = {"hadamard": [], "gaussian": []}
    for seed in range(8):
        for kind, scores in snr.items():
            matrix = SensingMatrix.generate(kind, 512, 1024, seed)
            for trial in range(12):
                rng = np.random.default_rng([seed, trial])
                signal = sparse_signal(rng, 1024, rng.standard_normal(10))
                found = recover(matrix, matrix.measure(signal), method=method)
                scores.append(Problem(signal, None, None).snr_db(found.signal))
    assert np.mean(snr["hadamard"]) > np.mean(snr["gaussian"]) - 1


@pytest.mark.parametrize(("method", "least_db"), [("logsum", 19), ("bayes", 20.5)])
def test_more_nonzeros_than_can_be_gathered(method, least_db):
    rng = np.random.default_rng(3)
    matrix = SensingMatrix.generate("hadamard", 1 << 15, 1 << 17, 5)
    signal = sparse_signal(rng, 1 << 17, rng.standard_normal(655))
    found = recover(matrix, flip(matrix.measure(signal), 1638), method=method)
    assert Problem(signal, None, None).snr_db(found.signal) > least_db
    assert found.flip_rate == pytest.approx(0.05, abs=0.005)
    assert found.warnings == ()


def test_a_numeric_lam_gives_one_answer_however_the_matrix_is_held():
    recipe = Recipe("hadamard", 100, 128, 4)
    entries = hadamard_entries(recipe)
    bits = signs(entries[:, :4] @ [1, 0.8, -0.6, 0.5])
    held = recover(SensingMatrix.generate("hadamard", 100, 128, 4), bits, lam=0.5)
    np.testing.assert_allclose(held.signal, recover(entries, bits, lam=0.5).signal, atol=1e-5)


def test_a_large_coherent_linear_operator_works_with_estimated_norms():
    rng = np.random.default_rng(4)
    entries = correlated_columns(rng, 600, 7200, 0.8) * rng.uniform(0.3, 3, 7200)
    signal = np.zeros(7200)
    signal[[9, 4000, 7000]] = 1 / np.linalg.norm(entries[:, [9, 4000, 7000]], axis=0)
    matrix = SensingMatrix(aslinearoperator(entries))
    for method in ("logsum", "bayes"):
        found = recover(matrix, entries @ signal > 0, method=method)
        assert found.support.tolist() == [9, 4000, 7000]


@pytest.mark.slow
def test_a_sparse_matrix_stays_sparse():
    values = sparse_matrix(20_000, 50_000, 1e-3)
    signal = np.zeros(50_000)
    signal[::2500] = 1
    matrix = SensingMatrix(values)
    assert matrix.nbytes < 30 * values.nnz
    found = recover(matrix, matrix.measure(signal), method="bayes")
    assert set(found.support) >= set(np.flatnonzero(signal))


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (LinearOperator((3, 3), lambda x: x, dtype=float), "no rmatvec"),
        (LinearOperator((3, 3), lambda x: x, lambda y: y[::-1], dtype=float), "not the transpose"),
        (LinearOperator((3, 3), lambda x: x * np.nan, lambda y: y, dtype=float), "finite real"),
        (LinearOperator((3, 3), lambda x: x[:2], lambda y: y, dtype=float), "its own shape"),
        (aslinearoperator(1j * np.eye(3)), "finite real"),
        (scipy.sparse.coo_array(([np.inf], ([2], [1])), (3, 3)), "inf in the matrix at row 2, col"),
        (scipy.sparse.coo_array(1j * np.eye(3)), "complex"),
        (scipy.sparse.coo_array((0, 3)), "empty"),
        (scipy.sparse.coo_array(np.eye(5)[0]), "rows and columns"),
    ],
)
def test_a_bad_operator_is_refused(values, cause):
    with pytest.raises(InputError, match=cause) as caught:
        SensingMatrix(values)
    assert caught.value.field == "values"


@pytest.mark.parametrize("kind", ["rademacher", "hadamard"])
@pytest.mark.parametrize("basis", [None, "dct"])
def test_measure_is_exact_on_whole_numbers_where_many_sums_are_zero(kind, basis):
    recipe, signal = Recipe(kind, 200, 40, 9), np.repeat([2**30, -(2**30), 0, 0], 10)
    analog = (hadamard_entries(recipe) if kind == "hadamard" else recipe.entries()) @ signal
    assert (analog == 0).sum() > 5
    bits = SensingMatrix.generate(kind, 200, 40, 9, basis=basis).measure(signal)
    assert bits.tolist() == signs(analog).tolist()


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda: SensingMatrix(np.eye(3)).measure([1, 2]), "signal"),
        (lambda: SensingMatrix(np.eye(3)).measure([1, 2, np.nan]), "signal"),
        (
            lambda: SensingMatrix.generate("gaussian", 2, 2, 0, dither=1, thresholds=[1, 2]),
            "dither",
        ),
        (lambda: SensingMatrix.generate("gaussian", 2**31, 2**31, 0), "rows"),
        (lambda: recover(np.eye(3), [1, 0, 1], threads=0), "threads"),
    ],
)
def test_bad_arguments_are_named(call, field):
    with pytest.raises(InputError) as caught:
        call()
    assert caught.value.field == field


@pytest.mark.parametrize("options", [{}, {"lam": 2.0}, {"method": "bayes"}])
def test_threads_change_no_answer(options):
    rng = np.random.default_rng(5)
    matrix = SensingMatrix(rng.standard_normal((1901, 4500)))
    bit_rows = [matrix.measure(sparse_signal(rng, 4500, rng.standard_normal(20))) for _ in range(3)]
    alone = [recover(matrix, bits, threads=1, **options).signal.tolist() for bits in bit_rows]
    assert recover(matrix, bit_rows[0], threads=3, **options).signal.tolist() == alone[0]
    together = recover_many(matrix, bit_rows, threads=2, **options)
    assert [found.signal.tolist() for found in together] == alone

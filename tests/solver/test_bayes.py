import threading

import numpy as np
import pytest
import scipy.fft
from click.testing import CliRunner

from benchmarks import accuracy
from benchmarks.scenarios import AWKWARD, Awkward, Fang, Problem, Zhou, draw, transmit
from onebit import SensingMatrix, recover, recover_many
from onebit.errors import StoppedError
from onebit.solver.numerics.stop import Stop
from onebit.solver.options import Options
from onebit.solver.recover import solve

SEED = 11
COHERENT = Zhou(200, 200, 4, correlation=0.9)


def bayes(problem, **options):
    return recover(problem.prepare(), problem.bits, method="bayes", **options)


def mean_snr(scenario, trials=10):
    return np.mean([p.snr_db(bayes(p).signal) for p in draw(scenario, trials, SEED)])


def dithered(rng, signal, m, basis):
    values = rng.choice([-1.0, 1.0], (m, len(signal)))
    thresholds = 0.7 * np.linalg.norm(signal) * rng.standard_normal(m)
    return Problem(
        signal, values, transmit(rng, values @ signal - thresholds, 0), thresholds, basis
    )


@pytest.mark.parametrize(
    ("scenario", "least_db"),
    [
        (Fang(300, 400, 6), 25),
        (Fang(300, 400, 6, flip_rate=0.05), 19),
        (Fang(300, 400, 6, noise_db=-10), 14),
        (Fang(1000, 300, 60), 15),
        (Fang(100, 200, 1), 40),
    ],
)
def test_is_accurate_with_nothing_told(scenario, least_db):
    assert mean_snr(scenario) > least_db


def test_is_accurate_among_coherent_columns():
    # Single problems range from 3 to 35 dB, so it takes many for the mean to say anything.
    assert mean_snr(COHERENT, trials=80) > 17


@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_matrices_do_not_make_it_diverge(kind):
    assert mean_snr(Awkward(kind, 300, 200, 5)) > 8


@pytest.mark.parametrize("flip_rate", [0, 0.05, 0.15])
def test_learns_the_flip_rate(flip_rate):
    found = [bayes(p).flip_rate for p in draw(Fang(800, 200, 5, flip_rate), 5, SEED)]
    assert np.mean(found) == pytest.approx(flip_rate, abs=0.015)


@pytest.mark.parametrize(
    ("kinds", "trials"),
    [
        ([Fang(500, 1000, 10), Fang(500, 1000, 10, 0.05), Fang(500, 1000, 10, noise_db=-10)], 150),
        ([Fang(200, 200, 10, noise_db=-10)], 300),
    ],
)
def test_probabilities_are_calibrated(kinds, trials):
    problems = (problem for kind in kinds for problem in draw(kind, trials, SEED))
    given, nonzero = np.hstack([(bayes(p).probabilities, p.signal != 0) for p in problems])
    for low, high in [(0, 0.01), (0.01, 0.1), (0.1, 0.4), (0.4, 0.7), (0.7, 0.9), (0.9, 1)]:
        inside = (low < given) & (given <= high)
        # Small probabilities are judged by their ratio, since any two of them are close.
        allowed = min(0.1, given[inside].mean())
        assert nonzero[inside].mean() == pytest.approx(given[inside].mean(), abs=allowed)


def test_keeps_what_is_likelier_than_not_and_zeroes_the_rest():
    for problem in draw(Fang(200, 300, 8, 0.03), 10, SEED):
        result = bayes(problem)
        assert np.array_equal(np.flatnonzero(result.signal), result.support)
        assert set(np.flatnonzero(result.probabilities > 0.5)) <= set(result.support)
        assert len(result.support) < 16


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_thresholds_give_real_units(unit):
    rng = np.random.default_rng(SEED)
    signal = np.zeros(100)
    signal[[3, 50, 77]] = unit * np.array([4, -2, 3])
    problem = dithered(rng, signal, 400, None)
    result = bayes(problem)
    assert result.scale == "absolute"
    assert problem.snr_db(result.signal) > 22


@pytest.mark.parametrize("spread", [1e-3, 0.03])
def test_narrow_thresholds_never_give_a_wild_scale(spread):
    rng = np.random.default_rng(SEED)
    signal = np.zeros(100)
    signal[[3, 50, 77]] = 4, -2, 3
    for _ in range(20):
        values = rng.choice([-1.0, 1.0], (300, 100))
        thresholds = spread * np.linalg.norm(signal) * rng.standard_normal(300)
        result = bayes(
            Problem(signal, values, transmit(rng, values @ signal - thresholds, 0), thresholds)
        )
        assert np.linalg.norm(result.signal) < 10 * np.linalg.norm(signal)
        assert result.scale == "absolute" or "scale" in result.warnings[0]


@pytest.mark.parametrize("basis", ["dct", "haar"])
def test_recovers_a_compressible_signal_of_any_length(basis):
    def walk(rng):
        return dithered(rng, np.cumsum(rng.standard_normal(93)), 400, basis)

    # One prior for each octave is what sets bayes apart from a sparse fit here.
    sparse = [p.snr_db(recover(p.prepare(), p.bits).signal) for p in draw(walk, 10, SEED)]
    assert mean_snr(walk) > max(11, np.mean(sparse) + 1)


def test_a_basis_does_not_hide_a_sparse_signal():
    coefficients = np.zeros(150)
    coefficients[[7, 60, 131]] = 3, -2, 2
    signal = scipy.fft.idct(coefficients, norm="ortho")
    result = bayes(dithered(np.random.default_rng(SEED), signal, 300, "dct"))
    assert result.support.tolist() == [7, 60, 131]
    coefficients[result.support] = result.values
    assert result.signal == pytest.approx(scipy.fft.idct(coefficients, norm="ortho"))


@pytest.mark.parametrize("scenario", [Fang(400, 200, 4), Zhou(400, 200, 4, correlation=0.9)])
def test_lost_bits_count_as_absent_rows(scenario):
    problem = next(draw(scenario, 1, SEED))
    bits = problem.bits.astype(float)
    bits[::4] = np.nan
    kept = ~np.isnan(bits)
    lossy = recover(problem.values, bits, method="bayes")
    short = recover(problem.values[kept], bits[kept], method="bayes")
    assert lossy.signal @ short.signal > 0.995


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (30, 1), (2, 2), (5, 200), (60, 40)])
@pytest.mark.parametrize("fill", ["gaussian", "zeros", "ones", "zero and twin columns", "identity"])
@pytest.mark.parametrize("basis", [None, "haar"])
def test_degenerate_problems_get_finite_answers(shape, fill, basis):
    rng = np.random.default_rng(SEED)
    values = rng.standard_normal(shape)
    if fill == "zero and twin columns":
        values[:, 0], values[:, -1] = 0, values[:, shape[1] // 2]
    values = {"zeros": 0 * values, "ones": values**0, "identity": np.eye(*shape)}.get(fill, values)
    rows = [np.ones(shape[0]), rng.choice([-1, 1], shape[0]), values.sum(axis=1) > 0]
    for thresholds in (None, rng.standard_normal(shape[0])):
        matrix = SensingMatrix(values, thresholds=thresholds, basis=basis)
        for result in recover_many(matrix, rows, method="bayes"):
            assert np.isfinite(result.signal).all()
            assert ((result.probabilities >= 0) & (result.probabilities <= 1)).all()
            assert 0 <= result.flip_rate < 0.5


@pytest.mark.parametrize("scenario", [Fang(200, 200, 4), COHERENT])
def test_honours_its_limits_and_repeats_itself(scenario):
    problem = next(draw(scenario, 1, SEED))
    usual = bayes(problem)
    assert usual.converged
    assert np.array_equal(usual.signal, bayes(problem).signal)
    assert bayes(problem, tol=1e-3).iterations > usual.iterations
    for limit in (1, 3, usual.iterations - 4):
        cut = bayes(problem, max_iterations=limit)
        assert (cut.iterations, cut.converged) == (limit, False)
        assert np.isfinite(cut.signal).all()


@pytest.mark.parametrize("scenario", [Fang(600, 600, 60), Zhou(600, 600, 6, correlation=0.9)])
def test_another_thread_can_stop_it(scenario):
    problem = next(draw(scenario, 1, SEED))
    matrix, stop = problem.prepare(), Stop()
    timer = threading.Timer(0.05, stop.set)
    timer.start()
    # One vector, which never ends unless the method itself heeds the stop.
    endless = Options("bayes", tol=1e-300, max_iterations=2 * 10**9)
    with pytest.raises(StoppedError):
        solve(matrix, problem.bits[None], endless, stop)
    timer.join()


def test_the_benchmark_runs_without_the_recordings():
    result = CliRunner().invoke(accuracy.main, ["--trials", "2", "--no-abess", "--part", "table"])
    assert result.exit_code == 0, result.exception
    assert "recordings are skipped" in result.stdout
    assert "| coherent |" in result.stdout


@pytest.mark.parametrize("index", [1, 40])
def test_silent_octaves_of_a_basis_get_no_probability(index):
    matrix = SensingMatrix.generate("gaussian", 600, 1000, 1, basis="dct")
    signal = scipy.fft.idct(np.eye(1000)[index], norm="ortho")
    found = recover(matrix, matrix.measure(signal), method="bayes")
    assert found.probabilities[index] > 0.99
    assert np.delete(found.probabilities, index).max() < 0.05

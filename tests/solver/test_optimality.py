"""Each method solves the problem that it claims to, judged by independent code."""

from itertools import islice, pairwise

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.special import expit, log_expit
from sklearn.linear_model import LogisticRegression

from benchmarks import textbook
from benchmarks.scenarios import Fang
from benchmarks.scenarios import draw as draw_scenario
from onebit import InfeasibleError, recover, recover_many
from onebit.solver.methods import l1
from onebit.solver.methods.interface import Tuning
from onebit.solver.methods.logsum import method as logsum
from tests.solver.problems import as_problem, draw, error, flip, signs, warns


def unscaled(method, matrix, bits, **tuning):
    """The point that a method ends on, before it is given unit norm."""
    point = method.run(as_problem(matrix, bits), Tuning(**tuning)).point
    x = np.zeros(matrix.shape[1])
    x[point.support] = point.values
    return x


def test_logsum_finds_the_textbook_support():
    same = 0
    for seed in range(100):
        matrix, _, bits = draw(seed, m=100, n=50, k=2 + seed % 9)
        found, expected = recover(matrix, bits, lam=0.5), textbook.recover(matrix, bits)
        same += np.array_equal(found.support, np.flatnonzero(expected)) and np.allclose(
            found.signal, expected, atol=1e-4
        )
    assert same >= 99


@pytest.mark.parametrize("lam", [0.2, 0.5, 1.0])
def test_logsum_follows_the_textbook_iterates(lam):
    matrix, _, bits = draw(1, m=120, n=200, k=5)
    for t, expected in enumerate(islice(textbook.iterates(matrix, bits, lam), 1, 12), 1):
        x = unscaled(logsum, matrix, bits, lam=lam, max_iterations=t)
        kept = x != 0
        np.testing.assert_allclose(x[kept], expected[kept], rtol=0.02, atol=0.02)
        assert np.abs(expected[~kept]).max() < 0.5


@pytest.mark.parametrize("seed", range(5))
def test_the_objective_never_rises(seed):
    matrix, _, bits = draw(seed, m=100, n=150, k=5)
    bits = flip(bits, 2 * seed)
    points = [matrix.T @ bits]
    points += [unscaled(logsum, matrix, bits, lam=0.5, max_iterations=t) for t in range(1, 30)]

    def objective(x, columns):
        return -log_expit(bits * (matrix @ x)).sum() + 0.5 * np.log(x[columns] ** 2).sum()

    # L is −∞ at a zero. So each step is judged on the columns that it keeps, with no credit for
    # those that it drops, and from the point before it without them.
    changes = []
    for before, after in pairwise(points):
        kept = after != 0
        changes.append(objective(after, kept) - objective(before * kept, kept))
    assert max(changes) < 1e-9
    assert sum(change < -1e-6 for change in changes) > 8


def test_auto_raises_lam_where_false_alarms_threaten():
    def chosen(scenario):
        return [recover(p.values, p.bits).lam for p in draw_scenario(scenario, 20, 3)]

    # At λ = 1/2 noise lets columns in, and the more so the more there are.
    assert np.median(chosen(Fang(100, 20, 3))) == 0.5
    assert np.median(chosen(Fang(500, 1000, 10, flip_rate=0.1))) >= 2


def test_auto_learns_the_flip_rate_and_beats_a_fixed_lam():
    auto, fixed, rates = [], [], []
    for seed in range(20):
        matrix, signal, bits = draw(seed, m=300, n=400, k=5)
        bits = flip(bits, 15, seed)
        found = recover(matrix, bits)
        assert not warns(found, "unrelated")
        auto.append(error(found, signal))
        fixed.append(error(recover(matrix, bits, lam=0.5), signal))
        rates.append(found.flip_rate)
    assert np.mean(auto) < 0.5 * np.mean(fixed)
    assert np.mean(rates) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("offset", [0, 0.3])
@pytest.mark.parametrize("lam", [0.02, 0.5])
def test_l1_meets_its_optimality_conditions(lam, offset):
    matrix, signal, _ = draw(2, m=120, n=200, k=4)
    matrix += offset
    matrix /= np.linalg.norm(matrix, axis=0)
    bits = signs(matrix @ signal - np.median(matrix @ signal))
    x = unscaled(l1, matrix, bits, lam=lam)
    correlation = matrix.T @ (bits * expit(-bits * (matrix @ x)))
    assert x.any()
    np.testing.assert_allclose(correlation[x != 0], lam * np.sign(x[x != 0]), rtol=1e-6)
    assert np.abs(correlation[x == 0]).max() <= lam * (1 + 1e-6)


def test_l1_agrees_with_scikit_learn():
    matrix, _, bits = draw(3, m=100, n=50, k=5)
    peer = LogisticRegression(
        C=1 / 0.5, l1_ratio=1, solver="liblinear", fit_intercept=False, tol=1e-7, random_state=0
    )
    expected = peer.fit(matrix, bits).coef_[0]
    found = recover(matrix, bits, method="l1")
    assert found.lam == 0.5
    np.testing.assert_allclose(found.signal, expected / np.linalg.norm(expected), atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_lp_agrees_with_the_whole_program(seed):
    matrix, _, bits = draw(seed, m=80, n=160, k=6)
    margins = np.hstack([matrix, -matrix]) * bits[:, None]
    parts = linprog(np.ones(320), -margins, np.zeros(80), [margins.sum(axis=0)], [80]).x
    expected = parts[:160] - parts[160:]
    found = recover(matrix, bits, method="lp")
    np.testing.assert_allclose(found.signal, expected / np.linalg.norm(expected), atol=1e-6)
    assert found.consistency == 1


def test_an_infeasible_lp_names_the_vector_and_the_methods_that_cope():
    matrix, _, bits = draw(4, n=10)
    with pytest.raises(InfeasibleError, match="logsum or bayes") as caught:
        recover_many(matrix, [bits] * 65 + [flip(bits, 30)], method="lp")
    assert caught.value.field == "65"

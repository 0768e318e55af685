"""A wrong answer says so, and the first warning names the likeliest cause."""

from functools import partial

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import pitfalls, sweep
from benchmarks.scenarios import Awkward, Fang, draw
from onebit import SensingMatrix, recover

SEED = 21
both_methods = pytest.mark.parametrize("method", ["logsum", "bayes"])


def mean_snr(scenario, method):
    problems = draw(scenario, 15, SEED)
    return np.mean([p.snr_db(recover(p.prepare(), p.bits, method=method).signal) for p in problems])


@both_methods
def test_bad_answers_are_warned_of_and_good_ones_mostly_spared(method):
    bad, good = sweep.warned(list(sweep.outcomes(method, 3000, SEED)))
    assert min(len(bad), len(good)) > 80
    assert np.mean(bad) > 0.92
    assert np.mean(good) < 0.08


@both_methods
@pytest.mark.parametrize("scenario", [Fang(100, 50, 5), Fang(300, 400, 6, 0.05, noise_db=-15)])
def test_ordinary_problems_get_no_warning(method, scenario):
    found = [recover(p.values, p.bits, method=method) for p in draw(scenario, 100, SEED)]
    assert sum(bool(result.warnings) for result in found) <= 2


@pytest.mark.parametrize(("grey", "least_db"), [(False, 14), (True, 33)])
def test_one_comparator_level_behind_positive_masks(grey, least_db):
    scenario = partial(pitfalls.one_level, grey=grey)
    assert mean_snr(scenario, "bayes") > max(mean_snr(scenario, "logsum") - 1, least_db)


def test_the_default_balances_rows():
    scenario = Awkward("rows scaled by 1e±6", 300, 400, 8)
    assert mean_snr(scenario, "logsum") > max(mean_snr(scenario, "bayes") - 2, 20)


@both_methods
def test_where_bits_fix_no_scale_the_answer_stays_near_the_thresholds(method):
    past, now = np.random.default_rng(SEED).normal(20, 3, (2, 100, 50))
    for problem in draw(partial(pitfalls.comparators, past=past, now=now), 40, SEED):
        found = recover(problem.prepare(), problem.bits, method=method)
        assert found.warnings
        assert np.abs(found.signal).max() < 4 * np.abs(problem.thresholds).max()


@both_methods
def test_coloured_noise_is_named_and_not_fitted(method):
    rng = np.random.default_rng(SEED)
    values, noise = (lfilter([1], [1, -0.7], rng.standard_normal((6000, n)), 0) for n in (300, 1))
    found = recover(values, 0.25 * values[:, 77] + noise[:, 0] > 0, method=method)
    assert found.support.tolist() == [77]
    assert "coloured" in found.warnings[0]


@both_methods
@pytest.mark.parametrize("dither", [None, 5.0])
def test_the_wrong_bit_order_is_named_first(method, dither):
    signal = np.zeros(200)
    signal[[3, 50, 77]] = 4, -2, 3
    for seed in range(10):
        matrix = SensingMatrix.generate("rademacher", 400, 200, seed, dither=dither)
        found = recover(
            matrix, matrix.measure(signal).reshape(-1, 8)[:, ::-1].ravel(), method=method
        )
        assert "other order" in found.warnings[0]
        assert found.flip_rate >= min(1 - found.consistency, 0.499)


@both_methods
def test_inverted_bits_are_named_first(method):
    matrix = SensingMatrix.generate("rademacher", 400, 200, 0, dither=2.0)
    found = recover(matrix, -matrix.measure(np.eye(200)[5] + np.eye(200)[9]), method=method)
    assert "inverted" in found.warnings[0]


@pytest.mark.parametrize("basis", [None, "dct", "haar"])
@pytest.mark.parametrize("dither", [None, 400.0])
def test_deviations_are_the_size_of_the_errors(basis, dither):
    rng, ratios, covered = np.random.default_rng(SEED), [], []
    for seed in range(30):
        signal = 10 * np.cumsum(rng.standard_normal(64))
        if basis is None:
            signal = 150 * rng.standard_normal(64) * (rng.random(64) < 0.15)
        matrix = SensingMatrix.generate("rademacher", 256, 64, seed, dither=dither, basis=basis)
        found = recover(matrix, matrix.measure(signal), method="bayes")
        errors = found.signal - signal / (1 if dither else np.linalg.norm(signal))
        ratios.append(np.linalg.norm(errors) / np.linalg.norm(found.deviations))
        covered.append(np.mean(np.abs(errors) <= 2 * found.deviations))
    assert 0.7 < np.median(ratios) < 1.4
    assert 0.88 < np.mean(covered) < 0.995

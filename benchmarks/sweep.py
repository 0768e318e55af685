"""Seeded problems of every kind of matrix, thresholds, signal and noise, most of them awkward.

They show whether bad answers carry a warning, and whether good ones are spared it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.scenarios import AWKWARD, Problem, sparse_signal, transmit
from onebit import Recovery, recover
from onebit.arrays import Floats, Signs

# A good answer has at least this SNR, in dB. One below 0 is worse than all zeros.
GOOD_DB = 10.0

MATRICES: dict[str, Callable[[Generator, int, int], Floats]] = AWKWARD | {
    "±1": lambda rng, m, n: rng.choice([-1.0, 1.0], (m, n)),
    "a sensor for each sample": lambda rng, m, n: np.eye(n)[np.arange(m) % n],
}

SIGNALS: dict[str, Callable[[Generator, int], Floats]] = {
    "3 nonzeros": lambda rng, n: sparse_signal(rng, n, rng.standard_normal(3)),
    "10 nonzeros": lambda rng, n: sparse_signal(rng, n, rng.standard_normal(10)),
    "5 positive": lambda rng, n: sparse_signal(rng, n, rng.uniform(1, 2, 5)),
    "compressible": lambda rng, n: rng.permutation(rng.standard_normal(n) / np.arange(1, n + 1)),
    "dense": lambda rng, n: rng.standard_normal(n),
    "on a baseline": lambda rng, n: sparse_signal(rng, n, rng.standard_normal(3)) + 3 / n**0.5,
}

# From a random number for each row, the rows' usual size, and the analog values.
THRESHOLDS: dict[str, Callable[[Floats, Floats, Floats], Floats | None]] = {
    "none": lambda draws, size, analog: None,
    "well spread": lambda draws, size, analog: 0.6 * size * draws,
    "narrow": lambda draws, size, analog: 0.03 * size * draws,
    "wide": lambda draws, size, analog: 8 * size * draws,
    "one level": lambda draws, size, analog: size * (np.median(analog / size) + 1e-3),
}

NOISES: dict[str, Callable[[Generator, Floats, Floats], Signs]] = {
    "clean": lambda rng, margins, size: transmit(rng, margins, 0),
    "5% flips": lambda rng, margins, size: transmit(rng, margins, len(margins) // 20),
    "15% flips": lambda rng, margins, size: transmit(rng, margins, len(margins) * 15 // 100),
    "10 dB": lambda rng, margins, size: transmit(rng, rng.normal(margins, 0.32 * size), 0),
    "wrong bit order": lambda rng, margins, size: (
        transmit(rng, margins, 0).reshape(-1, 8)[:, ::-1].ravel()
    ),
}


class Kinds(NamedTuple):
    matrix: str
    thresholds: str
    signal: str
    noise: str


@dataclass(frozen=True)
class Outcome:
    kinds: Kinds
    snr_db: float
    recovery: Recovery


def draw(rng: Generator) -> tuple[Kinds, Problem]:
    """64 to 512 bits of 32 to 256 samples, in any unit. Half have no thresholds."""
    kinds = Kinds(
        *(str(rng.choice(list(table))) for table in (MATRICES, THRESHOLDS, SIGNALS, NOISES))
    )
    kinds = kinds._replace(thresholds="none") if rng.random() < 0.375 else kinds
    n = round(2 ** rng.uniform(5, 8))
    m = 8 * round(2 ** rng.uniform(3, 6))
    values = MATRICES[kinds.matrix](rng, m, n)
    values = values[np.arange(m) % len(values)]
    signal = SIGNALS[kinds.signal](rng, n)
    signal /= np.linalg.norm(signal)
    if kinds.thresholds != "none":
        signal *= 10 ** rng.uniform(-3, 3)
    analog, lengths = values @ signal, np.linalg.norm(values, axis=1)
    lengths[lengths == 0] = lengths.max()
    size = lengths * (np.sqrt(np.mean((analog / lengths) ** 2)) or 1)
    thresholds = THRESHOLDS[kinds.thresholds](rng.standard_normal(m), size, analog)
    margins = analog if thresholds is None else analog - thresholds
    return kinds, Problem(signal, values, NOISES[kinds.noise](rng, margins, size), thresholds)


def outcomes(method: str, trials: int, seed: int = 0) -> Iterator[Outcome]:
    for trial in range(trials):
        kinds, problem = draw(np.random.default_rng([seed, trial]))
        recovery = recover(problem.prepare(), problem.bits, method=method, threads=1)
        yield Outcome(kinds, problem.snr_db(recovery.signal), recovery)


def warned(found: list[Outcome]) -> tuple[list[bool], list[bool]]:
    """Whether each answer that is worse than all zeros has a warning, and each good one."""
    bad = [bool(outcome.recovery.warnings) for outcome in found if outcome.snr_db < -1e-9]
    return bad, [bool(outcome.recovery.warnings) for outcome in found if outcome.snr_db >= GOOD_DB]

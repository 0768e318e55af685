"""`bayes` for a field of sensors: the posterior of places, strengths, noise and flips.

The search compares the posterior's peaks, and the answer is its mean around the best one.
Places are uniform over the area. Strengths and the noise are log-normal, and wide. Inside this
module lengths are in radii from the area's lower corner, and levels in typical thresholds.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from onebit.arrays import Floats
from onebit.solver.geometry import SensorField
from onebit.solver.geometry.field import cell_centres
from onebit.solver.methods.sources import channel
from onebit.solver.operators.decay import decay, decay_gradient

# A source's charge is this plus the logarithm of the number of sensors. Fitted on simulated
# fields of 200 and 400 sensors, so that flipped bits seldom pass for a source.
BASE_CHARGE = 3.0

# The prior of the noise: its median in typical thresholds, and the deviation of its logarithm.
_NOISE, _NOISE_SPREAD = 0.15, 0.7

# A source of the prior's median strength reaches the typical threshold at this many sensor
# spacings. One deviation of the prior multiplies that distance by about e^_REACH_SPREAD.
_REACH, _REACH_SPREAD = 1.5, 0.75

_FIRST_FLIP_RATE = 0.01

# New sources are tried on a coarse grid, and at the fired sensors that are least explained.
_COARSE_POINTS, _FIRED_POINTS = 100, 48
_LEVEL_STEP = 0.35  # between the logarithms of the levels at which proposals are scored
_LEVELS = np.exp(_LEVEL_STEP * np.arange(-16, 16))
_REACHES = np.array([0.5, 0.8, 1.2, 1.7, 2.4, 3.4, 5, 8, 14])  # in sensor spacings

# Few sensors lie near their thresholds, so the posterior is far from Gaussian. Its moments come
# from this many draws of Student's t, this much wider than the Fisher information suggests.
_DRAWS, _DEGREES_OF_FREEDOM, _OVERDISPERSION = 512, 4, 1.3

# The draws miss the posterior's farther peaks. Fitted so that about 95% of the errors in simulated
# fields lie within two deviations.
_WIDENING = 1.1

_BACKTRACKS = 6


@dataclass(frozen=True)
class FieldFit:
    """Sources as rows of (x, y, log strength), and the channel."""

    sources: Floats
    log_noise: float
    flip_rate: float
    log_evidence: float = -np.inf

    @property
    def count(self) -> int:
        return len(self.sources)


class FieldBayes:
    """The model, on the sensors whose bits arrived."""

    def __init__(self, field: SensorField, bits: Floats, thresholds: Floats) -> None:
        received = bits != 0
        corners = np.reshape(field.area, (2, 2))
        self._origin, self._radius, self._exponent = corners[0], field.radius, field.exponent
        self._unit = float(np.exp(np.median(np.log(thresholds[thresholds > 0]))))
        self._sides = (corners[1] - corners[0]) / field.radius
        self._sensors = (field.positions[received] - self._origin) / field.radius
        self._thresholds = thresholds[received].clip(-1e12 * self._unit, 1e12 * self._unit)
        self._thresholds /= self._unit
        self._bits = bits[received]

        self._spacing = _spacing(self._sensors, self._sides)
        self._log_strength = float(self._reaching(np.array(_REACH)))
        self._strength_spread = max(_REACH_SPREAD * self._exponent, 1)
        across = round(np.sqrt(_COARSE_POINTS * self._sides[0] / self._sides[1]))
        across = min(max(across, 1), _COARSE_POINTS)
        self._coarse = cell_centres(np.outer([0, 1], self._sides), across, _COARSE_POINTS // across)

    def charge(self, count: int) -> float:
        return count * (BASE_CHARGE + float(np.log(len(self._bits))))

    def empty(self) -> FieldFit:
        return FieldFit(np.empty((0, 3)), np.log(_NOISE), _FIRST_FLIP_RATE)

    def additions(self, fit: FieldFit) -> Iterator[FieldFit]:
        """The best new source with the others held, and the likeliest split of one into two."""
        yield self._start(np.vstack([fit.sources, self._propose(fit)]), fit)
        if fit.count:
            yield self._start(self._split(fit), fit)

    def removals(self, fit: FieldFit) -> Iterator[FieldFit]:
        """Without the source that is missed least, and with the two that overlap most as one."""
        starts = [self._start(np.delete(fit.sources, k, axis=0), fit) for k in range(fit.count)]
        yield max(starts, key=self.log_posterior)
        if fit.count > 1:
            places, strengths = fit.sources[:, :2], np.exp(fit.sources[:, 2])
            overlaps = decay(places, places, 1, self._exponent) * (strengths + strengths[:, None])
            np.fill_diagonal(overlaps, -1)
            pair = list(divmod(int(overlaps.argmax()), fit.count))
            total = strengths[pair].sum()
            merged = np.append(strengths[pair] @ places[pair] / total, np.log(total))
            yield self._start(np.vstack([np.delete(fit.sources, pair, axis=0), merged]), fit)

    def step(self, fit: FieldFit) -> FieldFit:
        """A Gauss–Newton step on the sources and the noise, then a Newton step on the flips."""
        slope, information = self.expand(fit)
        places, moving = fit.sources[:, :2], np.ones(len(slope), np.bool_)
        pushes = slope[:-1].reshape(-1, 3)[:, :2]
        held = ((places <= 0) & (pushes < 0)) | ((places >= self._sides) & (pushes > 0))
        moving[:-1].reshape(-1, 3)[:, :2] = ~held
        step = np.zeros(len(slope))
        step[moving] = np.linalg.solve(information[moving][:, moving], slope[moving])
        longest = np.append(np.tile([2 * self._spacing, 2 * self._spacing, 1], fit.count), 0.7)
        step /= max(np.abs(step / longest).max(), 1)

        before = fit.log_evidence if fit.log_evidence > -np.inf else self.log_posterior(fit)
        for _ in range(_BACKTRACKS):
            sources = fit.sources + step[:-1].reshape(-1, 3)
            sources[:, :2] = sources[:, :2].clip(0, self._sides)
            moved = FieldFit(sources, fit.log_noise + step[-1], fit.flip_rate)
            margins = self._margins(moved)
            if self.log_posterior(moved, margins) >= before:
                break
            step /= 3
        else:
            moved, margins = fit, self._margins(fit)
        by_flip_rate = channel.likelihood(margins, fit.flip_rate).by_flip_rate
        flip_rate = channel.next_flip_rate(fit.flip_rate, by_flip_rate)
        moved = FieldFit(moved.sources, moved.log_noise, flip_rate)
        evidence = self.log_posterior(moved, margins)
        return FieldFit(moved.sources, moved.log_noise, flip_rate, evidence)

    def summary(self, fit: FieldFit) -> tuple[Floats, Floats, Floats]:
        """The posterior's places, their deviations and the strengths, in the user's units."""
        information = self.expand(fit)[1]
        variances = np.abs(np.linalg.inv(information).diagonal()[:-1].reshape(-1, 3))
        means = fit.sources.copy()
        for k in range(fit.count):
            own = [3 * k, 3 * k + 1, 3 * k + 2, -1]
            root = np.linalg.inv(np.linalg.cholesky(information[np.ix_(own, own)]))
            means[k], sampled = self._moments(fit, k, root)
            # Sampling holds the other sources still. What their freedom adds is taken as Gaussian.
            variances[k] = sampled + np.maximum(variances[k] - (root**2).sum(axis=0)[:3], 0)
        return (
            self._origin + means[:, :2] * self._radius,
            _WIDENING * np.sqrt(variances[:, :2]) * self._radius,
            np.exp(means[:, 2]) * self._unit,
        )

    def _moments(self, fit: FieldFit, k: int, root: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of row k, by importance sampling of it and the noise.

        `root.T @ root` is their covariance by the Fisher information.
        """
        rng = np.random.default_rng(0)
        draws = rng.standard_normal((_DRAWS // 2, 4))
        draws /= np.sqrt(rng.chisquare(_DEGREES_OF_FREEDOM, (len(draws), 1)) / _DEGREES_OF_FREEDOM)
        draws = np.vstack([draws, -draws, np.zeros(4)])
        offsets = _OVERDISPERSION * draws @ root
        points = np.append(fit.sources[k], fit.log_noise) + offsets
        possible = ((points[:, :2] >= 0) & (points[:, :2] <= self._sides)).all(axis=1)
        possible &= (np.abs(offsets[:, 2:]) < 50).all(axis=1)
        draws, points = draws[possible], points[possible]

        others = FieldFit(np.delete(fit.sources, k, axis=0), fit.log_noise, fit.flip_rate)
        margins = decay(self._sensors, points[:, :2], 1, self._exponent) * np.exp(points[:, 2])
        margins += (self._levels(others) - self._thresholds)[:, None]
        margins *= np.outer(self._bits, np.exp(-points[:, 3]))
        # Having seen no flip does not rule out one in as many bits again.
        flip_rate = max(fit.flip_rate, 0.5 / (len(margins) + channel.UNFLIPPED_BITS))
        log_weights = np.log(channel.probability(margins, flip_rate)).sum(axis=0)
        log_weights -= ((points[:, 2] - self._log_strength) / self._strength_spread) ** 2 / 2
        log_weights -= ((points[:, 3] - np.log(_NOISE)) / _NOISE_SPREAD) ** 2 / 2
        squares = (draws**2).sum(axis=1) / _DEGREES_OF_FREEDOM
        weights = softmax(log_weights + (_DEGREES_OF_FREEDOM + 4) / 2 * np.log1p(squares))
        mean = weights @ points[:, :3]
        # If a few draws take all the weight, their scatter says little, and the Gaussian fills in.
        variance = weights @ (points[:, :3] - mean) ** 2
        return mean, variance + weights @ weights * (root**2).sum(axis=0)[:3]

    def consistency(self, fit: FieldFit) -> float:
        return float(np.mean((self._levels(fit) > self._thresholds) == (self._bits > 0)))

    def _reaching(self, spacings: Floats) -> Floats:
        """The log strength of a source that reaches the typical threshold at that distance."""
        log_strength: Floats = np.log1p((spacings * self._spacing) ** self._exponent)
        return log_strength

    def _start(self, sources: Floats, old: FieldFit) -> FieldFit:
        """Sources that have just changed need a forgiving channel to find their places."""
        log_noise = max(old.log_noise, np.log(_NOISE))
        return FieldFit(sources, log_noise, max(old.flip_rate, _FIRST_FLIP_RATE))

    def _levels(self, fit: FieldFit) -> Floats:
        responses = decay(self._sensors, fit.sources[:, :2], 1, self._exponent)
        levels: Floats = responses @ np.exp(fit.sources[:, 2])
        return levels

    def _margins(self, fit: FieldFit) -> Floats:
        margins: Floats = self._bits * (self._levels(fit) - self._thresholds)
        margins *= np.exp(-fit.log_noise)
        return margins

    def log_posterior(self, fit: FieldFit, margins: Floats | None = None) -> float:
        margins = self._margins(fit) if margins is None else margins
        strengths = (fit.sources[:, 2] - self._log_strength) / self._strength_spread
        noise = (fit.log_noise - np.log(_NOISE)) / _NOISE_SPREAD
        log_prior = channel.flip_log_prior(fit.flip_rate) - (strengths @ strengths + noise**2) / 2
        return float(np.log(channel.probability(margins, fit.flip_rate)).sum() + log_prior)

    def expand(self, fit: FieldFit) -> tuple[Floats, Floats]:
        """The log posterior's slope and Fisher information, by each source's row and log noise."""
        places, count = fit.sources[:, :2], fit.count
        changes = np.empty((len(self._bits), count, 3))
        changes[..., :2] = decay_gradient(self._sensors, places, 1, self._exponent)
        changes[..., 2] = decay(self._sensors, places, 1, self._exponent)
        changes *= np.exp(fit.sources[:, 2:])
        signed = self._bits * np.exp(-fit.log_noise)
        margins = signed * (changes[..., 2].sum(axis=1) - self._thresholds)
        jacobian = np.column_stack([signed[:, None] * changes.reshape(len(signed), -1), -margins])
        chance, by_margin, _ = channel.likelihood(margins, fit.flip_rate)
        weights = by_margin**2 * chance / (1 - chance)

        # The uniform prior of a place counts as a Gaussian of the same variance, with no slope.
        precisions = np.append(12 / self._sides**2, self._strength_spread**-2)
        precisions = np.append(np.tile(precisions, count), _NOISE_SPREAD**-2)
        offsets = (fit.sources - self._log_strength) * (0, 0, 1)
        offsets = np.append(offsets, fit.log_noise - np.log(_NOISE))
        information = (jacobian.T * weights) @ jacobian
        information += np.diag(precisions + 1e-10 * information.diagonal())
        return by_margin @ jacobian - precisions * offsets, information

    def _propose(self, fit: FieldFit) -> Floats:
        """The row of the source whose addition raises the likelihood most."""
        start = self._start(fit.sources, fit)
        margins = self._margins(start)
        fired = np.flatnonzero(self._bits > 0)
        fired = fired[margins[fired] < 0]
        fired = fired[np.linspace(0, len(fired) - 1, min(len(fired), _FIRED_POINTS)).astype(int)]
        places = np.vstack([self._coarse, self._sensors[fired].clip(0, self._sides)])

        # Each sensor's log likelihood is tabulated against the level that the new source adds.
        added = np.outer(self._bits, _LEVELS * np.exp(-start.log_noise))
        table = np.log(channel.probability(margins[:, None] + added, start.flip_rate)).ravel()
        responses = decay(self._sensors, places, 1, self._exponent)
        steps = np.rint(np.log(responses / _LEVELS[0]) / _LEVEL_STEP).astype(np.int32)
        firsts = len(_LEVELS) * np.arange(len(margins), dtype=np.int32)[:, None]
        shifts = np.unique(np.rint(self._reaching(_REACHES) / _LEVEL_STEP)).astype(np.int32)
        scores = [
            table.take(firsts + (steps + shift).clip(0, len(_LEVELS) - 1)).sum(axis=0)
            for shift in shifts
        ]
        strength, place = divmod(int(np.argmax(scores)), len(places))
        return np.append(places[place], shifts[strength] * _LEVEL_STEP)

    def _split(self, fit: FieldFit) -> Floats:
        """The sources, with the one whose footprint the bits would most like longer made two."""
        start = self._start(fit.sources, fit)
        slopes = self._bits * channel.likelihood(self._margins(start), start.flip_rate).by_margin
        offsets = (self._sensors[:, None] - fit.sources[:, :2]) @ (1, 1j)
        levels = decay(self._sensors, fit.sources[:, :2], 1, self._exponent)
        levels *= np.exp(fit.sources[:, 2])
        # The second circular harmonic of the slopes around a source points along its long axis.
        harmonics = slopes @ (np.minimum(levels, 2) * np.exp(2j * np.angle(offsets)))
        chosen = int(np.abs(harmonics).argmax())
        x, y, log_strength = fit.sources[chosen]
        reach = max(np.expm1(log_strength), 1) ** (1 / max(self._exponent, 1))
        half = min(reach, self._sides.max()) / 2 * np.exp(0.5j * np.angle(harmonics[chosen]))
        halves = np.array(
            [(x + way * half.real, y + way * half.imag, log_strength - 0.9) for way in (-1, 1)]
        )
        halves[:, :2] = halves[:, :2].clip(0, self._sides)
        return np.vstack([np.delete(fit.sources, chosen, axis=0), halves])


def _spacing(sensors: Floats, sides: Floats) -> float:
    """The usual distance between neighbours, were the sensors spread evenly over all the ground."""
    ground = np.ptp(np.vstack([sensors, (0, 0), sides]), axis=0)
    return float(max(np.sqrt(ground.prod() / len(sensors)), ground.max() / len(sensors)))

"""What a search for sources returns."""

from dataclasses import dataclass

from onebit.arrays import Floats
from onebit.solver.result import Source


@dataclass(frozen=True)
class SourceEstimate:
    """The sources in one measurement, and how far to trust them.

    Attributes:
        sources: Strongest first.
        method: The method that ran.
        lam: The λ that was given or chosen, if the method has one.
        iterations: The most that one refinement took.
        converged: Whether the last refinement met its tolerance.
        flip_rate: The estimated share of flipped bits, or None if the bits cannot tell.
        consistency: The share of the received bits that the sources reproduce.
        warnings: One sentence or two for each reason to doubt the answer.
    """

    sources: tuple[Source, ...]
    method: str
    lam: float | None
    iterations: int
    converged: bool
    flip_rate: float | None
    consistency: float
    warnings: tuple[str, ...]


def strongest_first(positions: Floats, deviations: Floats, strengths: Floats) -> tuple[Source, ...]:
    rows = zip(positions.tolist(), deviations.tolist(), strengths.tolist(), strict=True)
    sources = (Source(tuple(place), tuple(spread), strength) for place, spread, strength in rows)
    return tuple(sorted(sources, key=lambda source: -source.strength))

"""Directions that an antenna array cannot tell apart."""

import numpy as np

from onebit.arrays import Floats
from onebit.solver.geometry.checks import line_through
from onebit.solver.operators.steering import WHOLE_CIRCLE, scan_directions, steering, wrap

# Two directions are aliases if their steering vectors correlate at least this well.
_ALIAS_CORRELATION = 0.995

# How many directions are tried, at most, to judge a whole geometry.
_PROBES = 181

# At a spacing of half a wavelength, the two ends of an axis are aliases. That is the usual design,
# so directions farther apart than this do not count against a geometry, only against a source.
_NEARLY_OPPOSITE = 140


def geometry_warnings(positions: Floats, span: float) -> tuple[str, ...]:
    """Why directions within ±span are ambiguous, if they are."""
    axis = line_through(positions)
    if axis is not None:
        end = float(np.degrees(np.arctan2(axis[0], axis[1])) + 90) % 180 - 90
        if abs(end) < span - 0.1:
            return (
                f"The antennas lie on one line, which points to {end:z.0f}°, so a source and its "
                "mirror image across that line give the same bits, and either may be reported. "
                "Lay the line along x with a span of at most 90, or add an antenna off the line.",
            )
    scan = scan_directions(positions, span)
    probes = scan[np.linspace(0, len(scan) - 1, min(len(scan), _PROBES)).round().astype(int)]
    for direction, alias in _aliases(positions, span, probes, edges=False):
        if abs(wrap(np.array(direction - alias))) < _NEARLY_OPPOSITE:
            return (
                f"The array has grating lobes within ±{span:g}°: {direction:z.0f}° and "
                f"{alias:z.0f}°, for example, give nearly the same bits, and either may be "
                "reported. Narrow span, or space the antennas at most half a wavelength apart. "
                "Check that positions are in wavelengths.",
            )
    return ()


def source_warnings(positions: Floats, span: float, degrees: Floats) -> tuple[str, ...]:
    """One warning for each of these sources that could as well lie elsewhere."""
    return tuple(
        f"The source at {direction:z.1f}° could as well be near {alias:z.0f}°, which gives nearly "
        "the same bits. Narrow span, turn the array toward the source, or space it more closely."
        for direction, alias in dict(_aliases(positions, span, degrees, edges=True)).items()
    )


def _aliases(
    positions: Floats, span: float, degrees: Floats, edges: bool
) -> list[tuple[float, float]]:
    """Pairs of one of `degrees` and the peak of another lobe as high as its own.

    With `edges`, a lobe that the end of the span cuts off counts too.
    """
    scan = scan_directions(positions, span)
    beams = np.abs(steering(positions, degrees).conj().T @ steering(positions, scan))
    beams /= len(positions)
    before, after = np.roll(beams, 1, axis=1), np.roll(beams, -1, axis=1)
    # A parabola through three points gives the height of a peak that lies between them.
    bend = np.maximum(2 * beams - before - after, 1e-12)
    heights = beams + (after - before) ** 2 / (8 * bend)
    if span != WHOLE_CIRCLE:
        before[:, 0] = after[:, -1] = 0 if edges else np.inf
        heights[:, [0, -1]] = beams[:, [0, -1]]
    peaks = (beams > before) & (beams >= after) & (heights >= _ALIAS_CORRELATION)
    pairs = []
    for row, column in np.argwhere(peaks):
        turns = scan - degrees[row]
        if span == WHOLE_CIRCLE:
            turns = wrap(turns)
        between = (turns * turns[column] > 0) & (np.abs(turns) < abs(turns[column]))
        if (beams[row, between] < beams[row, column] - (1 - _ALIAS_CORRELATION)).any():
            pairs.append((float(degrees[row]), float(scan[column])))
    return pairs

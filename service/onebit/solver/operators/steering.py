"""An antenna array's response to plane waves.

Positions are (x, y) in wavelengths. Directions are degrees from the y axis toward x.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import pdist

from onebit.arrays import Floats

Complexes = NDArray[np.complex128]

WHOLE_CIRCLE = 180
_WIDEST_BEAM = 60.0
_SCAN_POINTS_PER_BEAM = 8


def steering(positions: Floats, degrees: Floats) -> Complexes:
    """Antennas by directions: exp(2πj (x sin θ + y cos θ))."""
    radians = np.radians(degrees)
    paths = positions @ np.array([np.sin(radians), np.cos(radians)])
    response: Complexes = np.exp(2j * np.pi * paths)
    return response


def steering_derivative(positions: Floats, degrees: Floats) -> Complexes:
    """The change of `steering` for each degree."""
    radians = np.radians(degrees)
    path_slope = positions @ np.array([np.cos(radians), -np.sin(radians)]) * (np.pi / 180)
    derivative: Complexes = 2j * np.pi * path_slope * steering(positions, degrees)
    return derivative


def aperture(positions: Floats) -> float:
    """The longest distance between two antennas."""
    return float(pdist(positions).max())


def beamwidth(positions: Floats) -> float:
    """About the degrees from the peak of the narrowest beam to its first null."""
    return min(float(np.degrees(1 / aperture(positions))), _WIDEST_BEAM)


def scan_directions(positions: Floats, span: float) -> Floats:
    """Evenly spaced directions within ±span, close enough that no beam falls between two."""
    steps = max(int(np.ceil(2 * span / beamwidth(positions) * _SCAN_POINTS_PER_BEAM)), 16)
    directions = np.linspace(-span, span, steps + 1)
    return directions[:-1] if span == WHOLE_CIRCLE else directions


def wrap(degrees: Floats) -> Floats:
    """The same directions, from −180 up to 180."""
    return (degrees + 180) % 360 - 180

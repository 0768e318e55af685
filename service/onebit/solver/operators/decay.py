"""A field of sensors' response to sources whose level falls with distance."""

import numpy as np
from scipy.spatial.distance import cdist

from onebit.arrays import Floats


def decay(sensors: Floats, sources: Floats, radius: float, exponent: float) -> Floats:
    """Sensors by sources: 1 / (1 + (d / radius)^exponent) at distance d."""
    squares = cdist(sensors / radius, sources / radius, "sqeuclidean")
    return 1 / (1 + squares ** (exponent / 2))


def decay_gradient(sensors: Floats, sources: Floats, radius: float, exponent: float) -> Floats:
    """Sensors by sources by (x, y): the change of `decay` as the source moves.

    It is zero for a source on top of a sensor, where an exponent up to 1 makes a cusp.
    """
    offsets = (sensors[:, None] - sources) / radius
    squares = np.maximum(offsets[..., 0] ** 2 + offsets[..., 1] ** 2, 1e-18)
    powers = squares ** (exponent / 2)
    response = 1 / (1 + powers)
    slope = exponent / radius * response * (powers * response) / squares
    gradient: Floats = slope[..., None] * offsets
    return gradient

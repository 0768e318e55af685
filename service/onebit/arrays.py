"""The types of array that the whole package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int64]
Signs = NDArray[np.int8]
"""Bits as +1, −1, or 0 for a lost one."""

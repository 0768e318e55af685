"""Complex samples of an antenna array, from a .npy file."""

import io
import re
from typing import IO

import numpy as np
from numpy.typing import NDArray

from onebit.errors import InputError, LimitError

_COMPLEX_NPY = re.compile(rb"\x93NUMPY.{4,6}\{[^}]*'descr': *'[<>=]c\d+'", re.DOTALL)


def read_iq(file: IO[bytes], *, max_entries: int) -> NDArray[np.complex128] | None:
    """Measurements by antennas by snapshots, or None if the file is no complex .npy file."""
    is_complex = _COMPLEX_NPY.match(file.read(256))
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    if not is_complex:
        return None
    if size > 16 * max_entries + 256:
        raise LimitError(
            f"The file holds more than {max_entries} samples. ONEBIT_MAX_MATRIX_ENTRIES raises "
            "that limit."
        )
    try:
        samples = np.load(file, allow_pickle=False)
    except Exception as error:  # Python's parser reads the header, and fails in many ways.
        raise InputError(
            "The file is damaged or cut short. Save or copy it again.", code="damaged_file"
        ) from error
    if samples.ndim not in (1, 2, 3) or not samples.size:
        raise InputError(
            f"The samples have the shape {samples.shape}. Save antennas by snapshots, or "
            "measurements by antennas by snapshots.",
            code="wrong_shape",
        )
    if samples.ndim == 1:
        samples = samples[:, None]
    return np.asarray(samples if samples.ndim == 3 else samples[None], np.complex128)

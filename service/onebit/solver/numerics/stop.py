"""Lets one thread end a solve that another is running."""

import numpy as np
from numpy.typing import NDArray

from onebit.errors import StoppedError

Flag = NDArray[np.uint8]


class Stop:
    """A switch. Kernels poll `flag[0]` and return early; their caller then calls `check`."""

    __slots__ = ("flag",)

    def __init__(self) -> None:
        self.flag: Flag = np.zeros(1, np.uint8)

    def set(self) -> None:
        self.flag[0] = 1

    def is_set(self) -> bool:
        return bool(self.flag[0])

    def check(self) -> None:
        if self.flag[0]:
            raise StoppedError("The solve was stopped before it finished.")

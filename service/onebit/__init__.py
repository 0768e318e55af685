"""Recover sparse signals from one-bit measurements.

The names exported here are the library's public interface. Submodules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from onebit.errors import InfeasibleError, InputError, OnebitError

if TYPE_CHECKING:
    from onebit.solver.geometry import AntennaArray, SensorField
    from onebit.solver.matrix import SensingMatrix, suggest_thresholds
    from onebit.solver.recover import recover, recover_many
    from onebit.solver.result import Recovery, Source
    from onebit.solver.tracker import Tracker

    __version__: str

__all__ = [
    "AntennaArray",
    "InfeasibleError",
    "InputError",
    "OnebitError",
    "Recovery",
    "SensingMatrix",
    "SensorField",
    "Source",
    "Tracker",
    "recover",
    "recover_many",
    "suggest_thresholds",
]

# Loaded on first use, so that `onebit --help` does not wait for NumPy and Numba.
_HOMES = {
    "AntennaArray": "onebit.solver.geometry",
    "Recovery": "onebit.solver.result",
    "SensingMatrix": "onebit.solver.matrix",
    "SensorField": "onebit.solver.geometry",
    "Source": "onebit.solver.result",
    "Tracker": "onebit.solver.tracker",
    "recover": "onebit.solver.recover",
    "recover_many": "onebit.solver.recover",
    "suggest_thresholds": "onebit.solver.matrix",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("onebit")
        if name not in _HOMES:
            raise AttributeError(f"module 'onebit' has no attribute {name!r}")
        globals()[name] = getattr(import_module(_HOMES[name]), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__

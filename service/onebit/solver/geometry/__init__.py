"""Matrices that are described by where their antennas or sensors stand."""

from onebit.solver.geometry.antennas import AntennaArray, snapshot_bits
from onebit.solver.geometry.field import SensorField

__all__ = ["AntennaArray", "SensorField", "snapshot_bits"]

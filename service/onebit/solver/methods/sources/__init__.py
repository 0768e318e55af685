"""Sources off the grid: directions from an antenna array, and places from a field of sensors."""

from onebit.solver.methods.sources.find import check_options, find_sources
from onebit.solver.methods.sources.result import SourceEstimate

__all__ = ["SourceEstimate", "check_options", "find_sources"]

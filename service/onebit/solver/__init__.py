"""Numerics only: a file per method, and no HTTP or Redis."""

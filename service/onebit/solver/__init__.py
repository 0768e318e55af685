"""Numerics only, with no HTTP or Redis. `recover` is the way in, and `result` the way out."""

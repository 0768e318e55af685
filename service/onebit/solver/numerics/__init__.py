"""Compilation, linear algebra, Newton's method, threads and stopping."""

"""Matrices, jobs and frames in Redis."""

"""Bits and matrix files in, arrays out."""

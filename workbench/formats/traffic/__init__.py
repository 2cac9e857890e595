"""Demands as lists, as matrices and as Python's objects, and series of matrices."""

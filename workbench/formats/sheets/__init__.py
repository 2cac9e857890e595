"""Rows of cells from files and from Python's objects, and which sheet holds what."""

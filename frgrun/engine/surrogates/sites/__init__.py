"""Surrogates on non-constant lattice fields, which flow in space and in NumPy."""

"""Geometry, fading laws and rate models, in NumPy."""

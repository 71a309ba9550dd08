"""All the Numba code."""

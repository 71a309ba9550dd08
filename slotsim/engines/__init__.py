"""Drivers of the kernels."""

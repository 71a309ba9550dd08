"""Vectors, random numbers, heaps, and how kernels are compiled."""

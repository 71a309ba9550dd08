"""Arrivals, sessions and sizes, drawn in batches."""

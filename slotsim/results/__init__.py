"""Metrics, intervals and the results file."""

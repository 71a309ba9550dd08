"""Sweep points times replications."""

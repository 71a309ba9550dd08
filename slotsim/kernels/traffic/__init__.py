"""Flows and packets."""

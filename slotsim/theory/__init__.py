"""Closed forms and numerical solutions."""

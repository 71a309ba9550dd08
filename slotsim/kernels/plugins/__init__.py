"""Compiling a user's own scheduler."""

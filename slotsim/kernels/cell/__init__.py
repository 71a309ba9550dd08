"""The single cell's loops."""

"""The slot engine's kernels."""

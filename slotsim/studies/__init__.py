"""Questions answered by running scenarios."""

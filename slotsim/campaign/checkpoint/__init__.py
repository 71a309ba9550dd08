"""A run's raw work on disk: checkpoint files, and the results file's /resume group."""

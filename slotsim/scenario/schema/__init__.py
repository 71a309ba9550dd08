"""The tables and keys of a scenario, and the checks between them."""

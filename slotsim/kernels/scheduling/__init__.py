"""The rules that score users, and picking the best."""

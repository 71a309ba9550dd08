"""Figures, described as panels of data and then drawn. `topics` lists those of any results."""

"""Slow statistical checks of what slotsim prints."""

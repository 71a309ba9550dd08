"""Processor sharing, event by event."""

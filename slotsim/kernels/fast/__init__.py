"""Shortcuts for a single cell, which give the model's results many times faster.

They get no new features. `scenario/support.py` says which keys they cover, and any other key sends
a span to the model. They draw rates for a *block* of 64 slots at a time, and serve a *span* of
slots: those until the block ends, a flow comes or goes, or the shadowing changes.
"""

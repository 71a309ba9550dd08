"""What a slot is, for one cell or many. Start reading at `step.py`."""

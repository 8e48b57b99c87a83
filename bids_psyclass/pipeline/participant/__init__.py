"""The participant level. Start at `level.py`."""

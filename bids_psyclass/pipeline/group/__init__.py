"""The group level. Start at `analysis.py`."""

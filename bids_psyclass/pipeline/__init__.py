"""The order of a run's steps. Start at `launch.py`."""

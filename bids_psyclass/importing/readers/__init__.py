"""Readers of the formats that only `--import` takes. `formats.py` tells them apart, and each gives an `Opened`."""

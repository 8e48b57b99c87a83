"""The public Python interface. `bids_psyclass/__init__.py` gives its names."""

"""Raw BIDS: finding recordings, and reading their files, tables and sidecars."""

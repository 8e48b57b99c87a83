"""A raw file's events: breaks, bad spans, provocations and eye states."""

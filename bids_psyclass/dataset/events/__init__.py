"""A raw file's marks: breaks, bad spans, provocations and eye states."""

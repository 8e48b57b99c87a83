"""Which channels of a raw file are scalp EEG, and their places, reference, rates and units."""

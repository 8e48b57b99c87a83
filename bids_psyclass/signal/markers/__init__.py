"""Markers: named numbers of one person, by channel, region and whole head."""

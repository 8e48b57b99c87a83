"""Markers: named numbers of one participant, by channel, region and whole head."""

"""From cleaned recordings, in memory or stored, to what is analysed: shared channels, connectivity and markers."""

"""Models of the cross-spectrum, one a file."""

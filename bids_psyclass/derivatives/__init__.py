"""What the app stores: the names, columns and records of its files, and writing and reading them."""

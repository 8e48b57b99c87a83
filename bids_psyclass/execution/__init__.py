"""Running tasks: local workers, Dask, and the cache of finished ones."""

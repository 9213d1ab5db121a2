"""`read_table`, and fuzzy numbers from pandas objects."""

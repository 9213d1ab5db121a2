"""Results on their way out and back: tables, JSON, pickles and LP files."""

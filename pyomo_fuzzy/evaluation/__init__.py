"""What a given plan comes to on fuzzy data, on random draws and on a history."""

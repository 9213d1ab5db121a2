"""Programs as sparse arrays, fuzzy or crisp, and the treatments of fuzzy constraints."""

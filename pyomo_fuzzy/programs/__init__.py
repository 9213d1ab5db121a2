"""Programs as plain sparse arrays, and the reductions from a fuzzy one to a crisp one."""

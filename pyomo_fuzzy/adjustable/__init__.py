"""States and decision rules (adjustable robust optimisation), from `Past` to the solved policy."""

"""What every stage shares: the separable problem, a run's limits and outcome, and tolerances."""

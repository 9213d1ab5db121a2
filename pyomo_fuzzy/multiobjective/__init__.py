"""Several objectives: their compromise, and their Pareto front."""

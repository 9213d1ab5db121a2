"""How the optimum moves with the data: `sweep`, `sensitivity` and `optimal_value`."""

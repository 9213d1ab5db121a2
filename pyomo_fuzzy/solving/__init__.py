"""The options and context of a call, `solve`, its `Result`, and why a model is infeasible."""

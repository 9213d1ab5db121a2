"""What `compromise` and `pareto` are made of: several objectives over one crisp program."""

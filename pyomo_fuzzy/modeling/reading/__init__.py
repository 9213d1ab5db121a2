"""From Pyomo's expressions to a `FuzzyProgram`. Start at `reader.py`."""

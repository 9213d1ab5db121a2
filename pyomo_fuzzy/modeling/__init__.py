"""`FuzzyParam`, reading a Pyomo model into a `FuzzyProgram`, and writing back."""

"""Registration with Pyomo's factories."""

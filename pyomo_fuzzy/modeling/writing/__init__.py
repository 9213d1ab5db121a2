"""From arrays back to Pyomo components and LP files."""

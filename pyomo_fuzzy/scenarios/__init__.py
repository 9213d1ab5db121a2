"""The scenarios that a plan is tried on: random draws, or the user's history.

`draws` gives either kind as `Scenarios`, and `history` reads the user's observations. Both deal in
Pyomo components. `Scenarios` itself holds only arrays.
"""

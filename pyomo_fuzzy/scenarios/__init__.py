"""The scenarios that a plan is tried on: random draws, or the user's history."""

"""From a `FuzzyProgram` to crisp ones. Start at `reduction.py`."""

"""From a `FuzzyProgram` to its crisp counterpart. Start at `constraints.py`."""

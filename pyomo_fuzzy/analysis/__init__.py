"""Whole questions about a model: its plan, its range of optima, its risks, its compromises."""

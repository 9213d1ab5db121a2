"""Formulas as plain trees: their values, singly and in batches, and their ranges over a box."""

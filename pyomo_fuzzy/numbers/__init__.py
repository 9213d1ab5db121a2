"""Fuzzy numbers, singly and as arrays: arithmetic, rankings and comparisons."""

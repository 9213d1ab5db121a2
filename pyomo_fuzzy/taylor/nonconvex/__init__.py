"""Spatial branch and bound for non-convex quadratic programs."""

"""Decides what is feasible and what is proved. The methods only offer points and bounds."""

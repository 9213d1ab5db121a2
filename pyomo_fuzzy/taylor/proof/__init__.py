"""Decides what is feasible and what is proved. Every other stage only offers points and bounds."""

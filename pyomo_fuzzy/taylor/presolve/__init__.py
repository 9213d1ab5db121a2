"""Reformulations of a whole program, each with the way there and back."""

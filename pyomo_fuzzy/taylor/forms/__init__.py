"""Reformulations of a whole program. Each gives a `Form`, or None where it has nothing to do."""

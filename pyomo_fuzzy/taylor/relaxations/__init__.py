"""Builds LPs that lie below a problem, and has the solver answer them."""

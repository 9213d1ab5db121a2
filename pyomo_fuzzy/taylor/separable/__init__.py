"""Puts a `CrispProgram` into separable, scaled form."""

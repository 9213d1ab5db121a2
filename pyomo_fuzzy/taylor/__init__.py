"""Solves a `CrispProgram` by LPs, and verifies the answer. It knows no fuzziness and no Pyomo.

Start at `engine.py`: it presolves, makes the attempts that `chain.py` lists, and hands each result
to `proof/verifier.py`, which alone gives a status.

Throughout, n counts variables and m rows, and every value is that of a minimisation. A *program* is
a `CrispProgram`; a *problem* is its separable form (`standard_form.py`). A *size* is the sum of the
magnitudes that were added up to give a figure, and so the scale of its rounding error.
"""

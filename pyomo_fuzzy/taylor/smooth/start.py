"""A first point at which every function has a value and a slope."""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.taylor.proof.first_order import unit_steps
from pyomo_fuzzy.taylor.smooth.functions import Functions

_INSIDE = 1e-2  # of a unit step
_MOST_DRAWS = 50


def first_point(functions: Functions, start: Floats) -> Floats:
    """`start` within its bounds. What is NaN there is chosen; a given value is kept if it can be."""
    program, given = functions.program, np.isfinite(start)
    x = np.clip(np.where(given, start, 0.0), program.lower, program.upper)
    rng, steps = np.random.default_rng(0), unit_steps(program, x)
    width = np.minimum(program.upper - program.lower, 2 * steps)
    margin = _INSIDE * np.minimum(steps, width)
    for draw in range(_MOST_DRAWS):
        if not (undefined := functions.undefined_terms(x)):
            return x
        numbers = program.terms.first_nonlinear + np.array(undefined)
        columns = np.isin(np.arange(len(x)), program.terms.columns_of(numbers))
        if draw:  # first the edge of the box is left, and then other values are tried
            size = 1.0 if draw == 1 else 10 ** rng.uniform(-2, 3)
            drawn = size * rng.uniform(0.5 if draw < 10 else -1, 1, len(x))
            centre = np.clip(0.0, program.lower, program.upper)
            within = np.where(
                np.isfinite(program.upper - program.lower), rng.random(len(x)), np.nan
            )
            spread = np.nan_to_num(program.lower) + within * np.nan_to_num(
                program.upper - program.lower
            )
            x = np.where(columns & ~given, np.where(np.isnan(within), centre + drawn, spread), x)
        x = np.where(columns, np.clip(x, program.lower + margin, program.upper - margin), x)
    if np.isfinite(functions.at(x).values).all():  # a kink, as a norm has at 0
        nearby = x + margin * rng.uniform(0.5, 1, len(x))
        if not functions.undefined_terms(nearby := np.clip(nearby, program.lower, program.upper)):
            return nearby
    raise Refusal(
        "{place}: the term {term} is undefined at the start, which is outside the function's "
        "domain. Give {variables} values or bounds for which it is defined.",
        functions.origin_using(undefined[0]),
        undefined[0],
        program.terms.nonlinear[undefined[0]].columns,
    )

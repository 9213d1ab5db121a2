"""Where a local search starts: at a point at which every function has a value and a slope."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.nonlinear import Curve
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.taylor.definitions.form import Form
from pyomo_fuzzy.taylor.definitions.functions import Functions
from pyomo_fuzzy.taylor.proof.first_order import unit_steps

_INSIDE = 1e-2  # of a unit step
_MOST_DRAWS = 50


def within_domains(program: CrispProgram) -> Form | None:
    """The program with the bound that a root of one variable implies, as x ≥ 0 for √x.

    An optimum is often at such an edge, and the first-order check must know of it.
    """
    lower, upper = program.lower.copy(), program.upper.copy()
    for term in program.terms.nonlinear:
        if not isinstance(term, Curve) or len(term.columns) > 1:
            continue
        if term.has_edge and term.exponent > 0:
            j, edge = term.columns[0], -term.offset / term.weights[0]
            if term.weights[0] > 0:
                lower[j] = min(max(lower[j], edge), upper[j])
            else:
                upper[j] = max(min(upper[j], edge), lower[j])
    is_same = (lower == program.lower).all() and (upper == program.upper).all()
    return None if is_same else Form(replace(program, lower=lower, upper=upper))


def nudged(program: CrispProgram, x: Floats, size: float, rng: np.random.Generator) -> Floats:
    """A random point within `size` unit steps of `x`, and within the bounds."""
    other = x + size * unit_steps(program, x) * rng.uniform(-1, 1, len(x))
    other = np.where((other < program.lower) | (other > program.upper), 2 * x - other, other)
    return np.clip(other, program.lower, program.upper)


def first_point(functions: Functions, start: Floats) -> Floats:
    """`start` within its bounds. A NaN gets a value, and a given value is kept if it can be."""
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

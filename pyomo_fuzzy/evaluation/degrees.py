"""The possibility and the necessity that relations hold at a plan.

A row is violated if it is missed by more than its tolerance, which the caller takes from the
simulation of the same plan. So a row whose necessity is 1 fails in no draw.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.adjustable.closed_loop import ClosedLoop, RuleCoefficients
from pyomo_fuzzy.adjustable.constraints import entry_counts
from pyomo_fuzzy.adjustable.rules import RuleBasis
from pyomo_fuzzy.arrays import Floats, Ints, Mask, Matrix, assemble, sums
from pyomo_fuzzy.counterparts.robust import NOT_LINEAR, entries_in, has_dependent_terms
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.numbers.arithmetic import PartlyDefined
from pyomo_fuzzy.numbers.atoms import Atoms
from pyomo_fuzzy.numbers.base import highest_levels
from pyomo_fuzzy.numbers.basis import Basis, Responses
from pyomo_fuzzy.numbers.combinations import Combinations
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram
from pyomo_fuzzy.programs.treatments import Necessity, binding
from pyomo_fuzzy.runtime.deadline import checked

_CANCELLED = 2e-9  # of a sum's terms: a solver's 0, which a support with no end would blow up
_SLIGHT = 2e-3  # a gain in degree that the tolerance alone gives

_Ends = Callable[[Ints, Floats], Floats]
"""From the numbers of some rows, and a level for each, to one end of their cuts."""


class Undefined(Exception):
    """A relation has no value at the plan, whatever the data."""

    def __init__(self, relation: int) -> None:
        self.relation = relation


def degrees_at(
    program: FuzzyProgram, which: Ints, x: Floats, within: Necessity, tolerances: Floats
) -> Floats:
    """A row (possibility, necessity) for each of the relations `which`, which are in order.

    The necessities are those under the budget of `within`. `tolerances` has one for each of
    `program.halves(which)`.
    """
    halves, sense = program.halves(which)
    excess, count = program.differences(halves).times_each(sense), len(halves)
    atoms, atom, weights = program.evaluated(excess, x)
    for owner in excess.owner[~np.isfinite(weights)][:1]:
        raise Undefined(halves[owner])
    rows = assemble(excess.owner, atom, weights, (count, len(atoms)))
    gross = assemble(excess.owner, atom, abs(weights), rows.shape)
    rows = _without_noise(rows, gross, Basis(atoms))

    lows, negated = _lows(atoms, rows), _lows(atoms, -rows)
    highs: _Ends = partial(_negative, negated)
    if within.budget is not None:
        basis, origin = Basis(program.atoms), program.relations.origin[halves]
        entries, is_knot = (
            entries_in(program, basis, excess, count),
            has_dependent_terms(program, basis, excess),
        )
        budgets = binding(within.budgets(np.diff(entries.indptr)), entries)
        _require_linear(budgets, entries, excess.has(is_knot, count), origin)
        highs = _within_budgets(highs, Basis(atoms), rows, budgets)
    possibility = _degrees(lows, tolerances)
    necessity = _degrees(lambda k, degrees: highs(k, 1 - degrees), tolerances)
    for k in np.flatnonzero(program.fuzzy_terms[excess.term]).tolist():
        if isinstance(number := atoms.numbers[atom[k]], PartlyDefined):  # no value is a failure
            own = excess.owner[k]
            possibility[own] = min(possibility[own], number.exists_up_to)
            necessity[own] = min(necessity[own], 1 - number.fails_up_to)
    return _of_wholes(which, halves, possibility, necessity)


def degrees_under(
    policy: RuleCoefficients, which: Ints, x: Floats, within: Necessity, tolerances: Floats
) -> Floats:
    """`degrees_at` for relations that have rules in them."""
    program = policy.adjustable.program
    halves, sense = program.halves(which)
    excess, count = program.differences(halves).times_each(sense), len(halves)
    played = ClosedLoop.of(policy, excess, count, x)
    played = replace(played, sums=_without_noise(played.sums, played.gross, played.basis))
    for owner in played.owner[~np.isfinite(played.sums.sum(axis=1))][:1]:
        raise Undefined(halves[owner])
    plain = Responses(played.basis, played.plain_sums())
    products = {
        k: played.number(played.formula(k)) for k in np.flatnonzero(played.has_products).tolist()
    }

    def ends(end: int, k: Ints, levels: Floats) -> Floats:
        found = plain.ends(_for_all(k, levels, count))[end][k]
        for place in checked(np.flatnonzero(played.has_products[k]).tolist()):
            found[place] = products[k[place]].alpha_cut(levels[place])[end]
        return found

    highs: _Ends = partial(ends, 1)
    if within.budget is not None:
        counts = entry_counts(RuleBasis.of(policy.adjustable, []), excess, count)
        entries = played.entries()
        budgets = binding(within.budgets(counts), entries)
        _require_linear(budgets, entries, played.has_products, program.relations.origin[halves])
        highs = _within_budgets(highs, played.basis, played.plain_sums(), budgets)
    necessity = _degrees(lambda k, degrees: highs(k, 1 - degrees), tolerances)
    return _of_wholes(which, halves, _degrees(partial(ends, 0), tolerances), necessity)


def _without_noise(rows: Matrix, gross: Matrix, basis: Basis) -> Matrix:
    """Without the weights on unbounded data that have all but cancelled, as they do in a hedge."""
    is_unbounded = np.isinf(basis.support[1] - basis.support[0])[basis.atom]
    return Matrix(rows.multiply(abs(rows) > _CANCELLED * gross.multiply(is_unbounded)))


def _require_linear(budgets: Floats, entries: Matrix, has_products: Mask, origin: Ints) -> None:
    for row in np.flatnonzero(has_products & np.isfinite(budgets))[:1]:
        own = sorted(entries[[row]].indices.tolist())
        raise Unsupported(NOT_LINEAR.format(what="a budget"), origin[row], entries=own)


def _within_budgets(highs: _Ends, basis: Basis, rows: Matrix, budgets: Floats) -> _Ends:
    """`highs`, but lower for the rows whose budget binds."""
    bound = np.flatnonzero(np.isfinite(budgets))
    if not len(bound):
        return highs
    responses = Responses(basis, rows[bound])

    def lower(k: Ints, levels: Floats) -> Floats:
        found = np.full(len(budgets), np.nan)
        found[bound] = responses.highs_within(
            _for_all(k, levels, len(found))[bound], budgets[bound]
        )
        return np.fmin(found[k], highs(k, levels))

    return lower


def _negative(ends: _Ends, which: Ints, levels: Floats) -> Floats:
    return -ends(which, levels)


def _for_all(which: Ints, levels: Floats, count: int) -> Floats:
    """A level for every row. The others are taken at the core, where no search is needed."""
    every = np.ones(count)
    every[which] = levels
    return every


def _of_wholes(which: Ints, halves: Ints, possibility: Floats, necessity: Floats) -> Floats:
    found = np.ones((len(which), 2))
    np.minimum.at(found, np.searchsorted(which, halves), np.column_stack([possibility, necessity]))
    return found


def _lows(atoms: Atoms, rows: Matrix) -> _Ends:
    parts, whole = Combinations(atoms.table, sp.csr_array(rows)).apart()

    def lows(which: Ints, levels: Floats) -> Floats:
        at = _for_all(which, levels, rows.shape[0])
        return sums(whole, parts.lows(at[whole, None])[:, 0], len(at))[which]

    return lows


@np.errstate(invalid="ignore")
def _degrees(violation: _Ends, tolerances: Floats) -> Floats:
    """The highest degree at which each row's `violation`, which rises with it, is tolerated.

    A row that fails at some degree gets the one at which its violation is 0, if that is near.
    """
    degrees = highest_levels(lambda k, at: violation(k, at) - tolerances[k], len(tolerances))
    if len(rows := np.flatnonzero((degrees > 0) & (degrees < 1))):
        exact = highest_levels(lambda k, at: violation(rows[k], at), len(rows))
        degrees[rows] = np.where(degrees[rows] - exact < _SLIGHT, exact, degrees[rows])
    return degrees

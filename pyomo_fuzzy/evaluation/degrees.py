"""The possibility and the necessity that relations hold under a plan.

Each inequality is written as excess <= 0, where the excess is a fuzzy number of the data. It holds
if the excess is within its tolerance, which the caller takes from the simulator of the same plan.
So a row whose necessity is 1 fails in no draw.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.adjustable.closed_loop import ClosedLoop, RuleExpressions
from pyomo_fuzzy.adjustable.constraints import entry_counts
from pyomo_fuzzy.adjustable.rules import RuleBasis
from pyomo_fuzzy.arrays import Floats, Ints, Mask, Matrix, assemble, sums
from pyomo_fuzzy.counterparts.robust import NOT_LINEAR, entries_in, has_dependent_terms
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.evaluation.expressions import Undefined
from pyomo_fuzzy.numbers.arithmetic import PartlyDefined
from pyomo_fuzzy.numbers.atoms import Atoms
from pyomo_fuzzy.numbers.base import highest_levels
from pyomo_fuzzy.numbers.basis import Basis, Responses
from pyomo_fuzzy.numbers.combinations import Combinations
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.treatments import Necessity, binding
from pyomo_fuzzy.runtime.deadline import checked

_CANCELLED = 2e-9  # a weight on unbounded data below this share of its terms is a solver's 0
_SLIGHT = 2e-3  # a gain in degree below this is put down to the tolerance alone

_ENVELOPE = (
    "A budget is charged on the concave envelope of a rule's pieces, so a necessity may be higher "
    "than is shown."
)
_Ends = Callable[[Ints, Floats], Floats]
"""A function from the numbers of some rows, and a level for each, to one end of their cuts."""


class _Excess(NamedTuple):
    """By how much some inequalities are exceeded, as fuzzy numbers of the data.

    Attributes:
        lows: The low ends of their cuts. `highs` are the high ends, under any budget.
        caps: Shape (rows, 2): the most that each one's possibility and necessity can be.
    """

    lows: _Ends
    highs: _Ends
    caps: Floats

    def degrees(self, tolerances: Floats) -> Floats:
        """Return the possibility and necessity that each excess is within its tolerance.

        The shape is (rows, 2). The possibility is the highest α at which the low end of the α-cut
        is within it, and the necessity the highest n at which the high end of the (1 − n)-cut is.
        Neither may exceed the row's `caps`.
        """
        necessity = _highest_degrees(lambda k, degrees: self.highs(k, 1 - degrees), tolerances)
        possibility = _highest_degrees(self.lows, tolerances)
        return np.minimum(np.column_stack([possibility, necessity]), self.caps)


def degrees_of(
    loop: ClosedLoop, which: Ints, within: Necessity, tolerances: dict[tuple[int, int], float]
) -> Floats:
    """Return the possibility and necessity of the relations `which`, in the shape (count, 2).

    Args:
        loop: The plan, on its compiled model.
        which: The numbers of relations, in ascending order.
        within: The necessities are those under its budget, if it has one.
        tolerances: The violation that counts as none, by the id of a constraint and the sense of
            one of its sides.

    Raises:
        Undefined: With the relations that have no value under the plan, whatever the data.
    """
    program, origins, rules = loop.compiled.program, loop.compiled.origins, loop.rules
    has_rule = np.zeros(len(which), bool) if rules is None else rules.adjustable.relations[which]
    degrees = np.ones((len(which), 2))
    for chosen, excess_of in ((~has_rule, _fixed_excess), (has_rule, _excess_under_rules)):
        if chosen.any():
            halves, sense = program.halves(which[chosen])
            excess = excess_of(loop, program.differences(halves).times_each(sense), halves, within)
            keys = (id(origins[k]) for k in program.relations.origin[halves].tolist())
            allowed = np.array(
                [tolerances[side] for side in zip(keys, sense.tolist(), strict=True)]
            )
            np.minimum.at(degrees, np.searchsorted(which, halves), excess.degrees(allowed))
    return degrees


def _fixed_excess(loop: ClosedLoop, sides: Summands, halves: Ints, within: Necessity) -> _Excess:
    """Return the cuts of the expressions `sides`, which must be ≤ 0, under a plan with no rule.

    Args:
        loop: The plan, on its compiled model.
        halves: For each expression, the number of the relation that it comes from.
        within: If it has a budget, the high ends are those under that budget.
    """
    program, count = loop.compiled.program, len(halves)
    atoms, atom, weights = program.evaluated(sides, loop.x)
    if not np.isfinite(weights).all():
        raise Undefined(halves[sides.owner[~np.isfinite(weights)]])
    rows = assemble(sides.owner, atom, weights, (count, len(atoms)))
    gross = assemble(sides.owner, atom, abs(weights), rows.shape)
    rows = _without_noise(rows, gross, Basis(atoms))
    negated = _lows(atoms, -rows)
    caps = np.ones((count, 2))
    for k in np.flatnonzero(program.fuzzy_terms[sides.term]).tolist():
        if isinstance(number := atoms.numbers[atom[k]], PartlyDefined):  # no value is a failure
            np.minimum.at(caps, sides.owner[k], (number.exists_up_to, 1 - number.fails_up_to))
    excess = _Excess(_lows(atoms, rows), lambda which, levels: -negated(which, levels), caps)
    if within.budget is None:
        return excess
    basis, origin = Basis(program.atoms), program.relations.origin[halves]
    entries = entries_in(program, basis, sides, count)
    has_products = sides.has(has_dependent_terms(program, basis, sides), count)
    budgets = _binding(within.budgets(np.diff(entries.indptr)), entries, has_products, origin)
    return _under_budgets(excess, Basis(atoms), rows, budgets)


def _excess_under_rules(
    loop: ClosedLoop, sides: Summands, halves: Ints, within: Necessity
) -> _Excess:
    """Return the cuts of the expressions `sides`, which must be ≤ 0, with the rules put in.

    Args:
        loop: The plan and its decision rules, on its compiled model.
        halves: For each expression, the number of the relation that it comes from.
        within: If it has a budget, the high ends are those under that budget.
    """
    rules, count = loop.rules, len(halves)
    assert rules is not None
    rows = RuleExpressions.of(rules, sides, count, loop.x)
    rows = replace(rows, sums=_without_noise(rows.sums, rows.gross, rows.basis))
    if not (is_finite := np.isfinite(rows.sums.sum(axis=1))).all():
        raise Undefined(halves[rows.owner[~is_finite]])
    linear = Responses(rows.basis, rows.plain_sums())
    products = {k: rows.number(rows.formula(k)) for k in np.flatnonzero(rows.has_products).tolist()}

    def ends(end: int, which: Ints, levels: Floats) -> Floats:
        """Return the low (`end` = 0) or high (1) end of the cut of row which[k] at levels[k].

        `linear` gives it for rows that are sums of functions of single entries. A row that
        multiplies data together has its fuzzy value in `products`.
        """
        values = linear.ends(_for_all(which, levels, count))[end][which]
        for place in checked(np.flatnonzero(rows.has_products[which]).tolist()):
            values[place] = products[which[place]].alpha_cut(levels[place])[end]
        return values

    excess = _Excess(partial(ends, 0), partial(ends, 1), np.ones((count, 2)))
    if within.budget is None:
        return excess
    counts = entry_counts(RuleBasis.of(rules.adjustable, []), sides, count)
    origin = loop.compiled.program.relations.origin[halves]
    budgets = _binding(within.budgets(counts), rows.entries(), rows.has_products, origin)
    if len(rules.at):
        warnings.warn(_ENVELOPE, stacklevel=5)
    return _under_budgets(excess, rows.basis, rows.plain_sums(), budgets)


def _binding(budgets: Floats, entries: Matrix, has_products: Mask, origin: Ints) -> Floats:
    """Return the rows' `budgets`, with inf for any that does not bind.

    `entries` marks the fuzzy entries of each row. A row that multiplies data together
    (`has_products`) cannot have a budget that binds, and is refused under its `origin`.
    """
    budgets = binding(budgets, entries)
    if len(refused := np.flatnonzero(has_products & np.isfinite(budgets))):
        used = sorted(entries[refused[:1]].indices.tolist())
        raise Unsupported(NOT_LINEAR.format(what="a budget"), origin[refused[0]], entries=used)
    return budgets


def _under_budgets(excess: _Excess, basis: Basis, rows: Matrix, budgets: Floats) -> _Excess:
    """Return `excess`, with its high ends cut down to what the `budgets` allow.

    `rows` are the excesses as weights over `basis`. A budget of inf leaves its row as it is.
    """
    bound = np.flatnonzero(np.isfinite(budgets))
    if not len(bound):
        return excess
    responses = Responses(basis, rows[bound])

    def highs(which: Ints, levels: Floats) -> Floats:
        """Return the high end of the cut of row which[k] at levels[k], under the row's budget.

        `responses` has the rows `bound`, whose budgets are finite. The others keep their end in
        `excess`.
        """
        values, at = np.full(len(budgets), np.nan), _for_all(which, levels, len(budgets))
        values[bound] = responses.highs_within(at[bound], budgets[bound])
        return np.fmin(values[which], excess.highs(which, levels))

    return excess._replace(highs=highs)


def _without_noise(rows: Matrix, gross: Matrix, basis: Basis) -> Matrix:
    """Drop the weights on unbounded data that have all but cancelled, as they do in a hedge.

    `rows` are weights over `basis`, and `gross` their magnitudes before anything cancelled.
    """
    is_unbounded = np.isinf(basis.support[1] - basis.support[0])[basis.atom]
    return Matrix(rows.multiply(abs(rows) > _CANCELLED * gross.multiply(is_unbounded)))


def _for_all(which: Ints, levels: Floats, count: int) -> Floats:
    """Return a level for each of `count` rows: `levels` for the rows `which`, and else 1.

    The level 1 is the cheapest to evaluate, since the core needs no search.
    """
    every = np.ones(count)
    every[which] = levels
    return every


def _lows(atoms: Atoms, rows: Matrix) -> _Ends:
    """Return the function that gives the low ends of the cuts of `rows`, weights over `atoms`."""
    parts, whole = Combinations(atoms.table, sp.csr_array(rows)).apart()

    def lows(which: Ints, levels: Floats) -> Floats:
        """Return the low end of the cut of row which[k] at levels[k].

        Each row is split into independent `parts`, whose low ends add up. `whole` has the row of
        each part.
        """
        at = _for_all(which, levels, rows.shape[0])
        return sums(whole, parts.lows(at[whole, None])[:, 0], len(at))[which]

    return lows


@np.errstate(invalid="ignore")
def _highest_degrees(violation: _Ends, tolerances: Floats) -> Floats:
    """Return the highest degree at which each row's `violation` is within its tolerance.

    The violation rises with the degree. A row that fails at some degree gets the one at which its
    violation is exactly 0, if that is near.

    `violation(rows, degrees)` gives one value for each row number. Near means within `_SLIGHT`, so
    that the tolerance alone does not raise a degree.
    """
    degrees = highest_levels(lambda k, at: violation(k, at) - tolerances[k], len(tolerances))
    if len(rows := np.flatnonzero((degrees > 0) & (degrees < 1))):
        exact = highest_levels(lambda k, at: violation(rows[k], at), len(rows))
        degrees[rows] = np.where(degrees[rows] - exact < _SLIGHT, exact, degrees[rows])
    return degrees

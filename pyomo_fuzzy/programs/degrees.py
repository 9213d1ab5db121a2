"""The possibility and the necessity that relations hold at a plan.

A solver leaves a plan a little off. That hardly moves the degrees of a row whose data make a
difference. But where they make none, as on the capacity of a plant that is shut, a miss in the last
digits would turn sure success into sure failure. So a row gets room for two things: for what may be
a solver's 0, and for a small miss that is the same from one level to the next.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.limits.deadline import checked
from pyomo_fuzzy.numbers.atoms import Atoms
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.numbers.combinations import Combinations
from pyomo_fuzzy.numbers.formula import PartlyDefined
from pyomo_fuzzy.numbers.levels import highest_levels
from pyomo_fuzzy.numbers.responses import Responses
from pyomo_fuzzy.programs.arrays import Floats, Ints, Mask, Matrix, assemble, sums
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.played import Played
from pyomo_fuzzy.programs.policy import Policy
from pyomo_fuzzy.programs.reductions.adapting import entries_with_rules
from pyomo_fuzzy.programs.reductions.protection import NOT_LINEAR, entries_in, is_tangled
from pyomo_fuzzy.programs.reductions.rules import Rules
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.treatments import Necessity

_ROUNDING = 1e-15  # of a row's terms: a miss that is never one
_SOLVER = 1e-8  # of those that a solver chose: a miss that it may leave, or print away
_SLIGHT, _UNSEEN = 1e-10, 1e-7  # the miss that is usual, and the change in degree that it may make
_CANCELLED = 2e-9  # of a sum's terms: what a solver may leave of 0
_STEP, _FLAT = 1e-2, 1e-13  # two levels this far apart, and a miss that is the same at both
_RESIDUE = 1e-8  # a value that may be a solver's 0, where the plan's largest is about 1 or more
_LEAST_RESIDUE, _RESIDUE_SHARE = 1e-12, 1e-14  # the same in any plan, and beside its largest value

_Ends = Callable[[Ints, Floats], Floats]
"""From the numbers of some rows, and a level for each, to one end of their cuts."""


class Undefined(Exception):
    """A relation has no value at the plan, whatever the data."""

    def __init__(self, relation: int) -> None:
        self.relation = relation


def degrees_at(program: FuzzyProgram, which: Ints, x: Floats, within: Necessity) -> Floats:
    """A row (possibility, necessity) for each of the relations `which`, which are in order.

    The necessities are those under the budget of `within`.
    """
    halves, sense = program.halves(which)
    excess, count = program.differences(halves).times_each(sense), len(halves)
    atoms, atom, weights = program.evaluated(excess, x)
    for owner in excess.owner[~np.isfinite(weights)][:1]:
        raise Undefined(halves[owner])
    rows = assemble(excess.owner, atom, weights, (count, len(atoms)))
    rows.eliminate_zeros()
    room, sizes, is_idle = _rooms(program, excess, x, atoms, atom, weights, count)

    lows, negated = _lows(atoms, rows), _lows(atoms, -rows)
    highs: _Ends = partial(_negative, negated)
    if within.budget is not None:
        basis, origin = Basis(program.atoms), program.relations.origin[halves]
        entries, is_knot = (
            entries_in(program, basis, excess, count),
            is_tangled(program, basis, excess),
        )
        budgets = _binding(within, entries, excess.has(is_knot, count), origin)
        highs = _within_budgets(highs, Basis(atoms), rows, budgets)
    possibility = _degrees(lows, room, sizes)
    necessity = _degrees(lambda k, degrees: highs(k, 1 - degrees), room, sizes)
    possibility[is_idle] = necessity[is_idle] = 1.0
    for k in np.flatnonzero(program.fuzzy_terms[excess.term]).tolist():
        if isinstance(number := atoms.numbers[atom[k]], PartlyDefined):  # no value is a failure
            own = excess.owner[k]
            possibility[own] = min(possibility[own], number.exists_up_to)
            necessity[own] = min(necessity[own], 1 - number.fails_up_to)
    return _of_wholes(which, halves, possibility, necessity)


def degrees_under(policy: Policy, which: Ints, x: Floats, within: Necessity) -> Floats:
    """The same for relations that have rules in them."""
    program = policy.adapting.program
    halves, sense = program.halves(which)
    excess, count = program.differences(halves).times_each(sense), len(halves)
    played = Played.of(policy, excess, count, x).without_noise(_CANCELLED)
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
        entries = entries_with_rules(Rules.of(policy.adapting, []), excess, count)
        budgets = _binding(within, entries, played.has_products, program.relations.origin[halves])
        highs = _within_budgets(highs, played.basis, played.plain_sums(), budgets)
    sizes = played.sizes()
    room = (_ROUNDING + _SLIGHT) * sizes
    necessity = _degrees(lambda k, degrees: highs(k, 1 - degrees), room, sizes)
    return _of_wholes(which, halves, _degrees(partial(ends, 0), room, sizes), necessity)


def _binding(within: Necessity, entries: Matrix, has_products: Mask, origin: Ints) -> Floats:
    """The budget of each row; inf if it cannot bind."""
    budgets = within.budgets(np.diff(entries.indptr))
    for row in np.flatnonzero(has_products & np.isfinite(budgets))[:1]:
        own = sorted(entries[[row]].indices.tolist())
        raise Refusal(NOT_LINEAR.format(what="a budget"), origin[row], entries=own)
    return budgets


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


def _rooms(
    program: FuzzyProgram,
    excess: Summands,
    x: Floats,
    atoms: Atoms,
    atom: Ints,
    weights: Floats,
    count: int,
) -> tuple[Floats, Floats, Mask]:
    """For each row: the miss that counts as none; the size of its terms that may be a little off;
    and whether it has nothing in it but what may be a solver's 0."""

    def by_atom(values: Floats) -> Matrix:
        return assemble(excess.owner, atom, values, (count, len(atoms)))

    low, high = np.nan_to_num(atoms.cuts(0.5), posinf=0.0, neginf=0.0)
    magnitudes, net, gross = abs(low) + abs(high), abs(by_atom(weights)), by_atom(abs(weights))
    # A whole number is not off, so a big-M that its binary cancels gives no room.
    is_whole = np.zeros(len(program.terms), bool)
    is_whole[0], is_whole[program.terms.first_variable :] = True, program.integer & (x % 1 == 0)
    exact = is_whole[excess.term]
    sizes = (abs(by_atom(weights * exact)) + by_atom(abs(weights) * ~exact)) @ magnitudes

    room = _ROUNDING * (gross @ magnitudes) + np.minimum(
        _SLIGHT * sizes, _UNSEEN * net @ (high - low)
    )
    cancelled = net - net.multiply(net > _CANCELLED * gross)  # as bought − sold is in a hedge
    residues = _effect_of_residues(program, excess, x, magnitudes, count)
    room += cancelled[:, 1:] @ magnitudes[1:] + np.minimum(residues, _SOLVER * sizes)
    return room, sizes, abs(sizes - residues) < _SLIGHT * sizes


def _lows(atoms: Atoms, rows: Matrix) -> _Ends:
    parts, whole = Combinations(atoms.table, sp.csr_array(rows)).apart()

    def lows(which: Ints, levels: Floats) -> Floats:
        at = _for_all(which, levels, rows.shape[0])
        return sums(whole, parts.lows(at[whole, None])[:, 0], len(at))[which]

    return lows


@np.errstate(invalid="ignore")
def _degrees(miss: _Ends, room: Floats, sizes: Floats) -> Floats:
    """The highest degree at which each row's `miss`, which rises with it, is within its room."""
    degrees = highest_levels(lambda k, at: miss(k, at) - room[k], len(room))
    k = np.flatnonzero(degrees <= 1 - 2 * _STEP)
    first, second = (miss(k, degrees[k] + steps * _STEP) for steps in (1, 2))
    level = (second - first <= _FLAT * sizes[k]) & (second <= room[k] + _SOLVER * sizes[k])
    k, wider = k[level], second[level] + room[k[level]]
    if len(k):
        degrees[k] = highest_levels(lambda own, at: miss(k[own], at) - wider[own], len(k))
    return degrees


def _effect_of_residues(
    program: FuzzyProgram, rows: Summands, x: Floats, magnitudes: Floats, count: int
) -> Floats:
    """How much of each row comes from values so small that the solver may have meant 0."""
    x = np.nan_to_num(x)
    scale = abs(x).max(initial=0.0)
    limit = max(_RESIDUE * min(scale, 1.0), _RESIDUE_SHARE * scale, _LEAST_RESIDUE)
    with np.errstate(invalid="ignore"):
        changes = program.terms.values(x) - program.terms.values(np.where(abs(x) <= limit, 0.0, x))
    changes = np.nan_to_num(abs(changes), posinf=0.0)
    return sums(rows.owner, abs(rows.weight) * magnitudes[rows.atom] * changes[rows.term], count)

"""Fuzzy data inside a function of the variables, as in exp(−p·x), for the range of the optimum.

Where f(p, x) is monotone in each entry over the variables' bounds, its best and its worst case are
f at ends of the entries' cuts.

The reduction by α-cut: crisp programs whose optima enclose those of all data in a box.

The best case lets every datum take its most favourable value, and the worst case its least.
Both are exact when no entry is wanted at two values at once. Otherwise each use of the entry
gets its way separately, which can only widen the range.

A "pair" is one atom in one expression, as in `CoefficientMap`. Its "share" is where that use of the
atom is put: at the low end of its interval (−1), at the high end (1), or between.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, Mask, Matrix, assemble, stacked, sums
from pyomo_fuzzy.counterparts.coefficients import CoefficientMap
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.intervals import enclose
from pyomo_fuzzy.formulas.nodes import Node, Total
from pyomo_fuzzy.numbers.atoms import DataBox
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.propagation import tightened_box
from pyomo_fuzzy.programs.terms import Curve, Smooth, Terms, as_term
from pyomo_fuzzy.runtime.deadline import check, checked

Addend = tuple[int, float, Node]
"""The number of an expression, and a weight and a crisp formula to add to it."""

_LEFT_OUT = 2  # in place of a sense


@dataclass(frozen=True, eq=False)
class NonlinearSummand:
    """One summand with a `FuzzyTerm`, as a whole formula.

    Attributes:
        rises: For each entry, 1 if the summand rises with it, and −1 if it falls.
    """

    owner: int
    node: Node
    rises: dict[int, int]

    def at(self, data: Floats) -> Node:
        return nodes.substituted(self.node, {~k: nodes.number(data[k]) for k in self.rises})

    def slopes(self, x: Floats, data: Floats) -> dict[int, float]:
        """The summand's slope in each entry."""
        point = {
            j: (float(x[j] if j >= 0 else data[~j]),) * 2 for j in nodes.occurrences(self.node)
        }
        slopes = enclose(self.node, point, slopes=True)[1]
        return {k: float(np.nan_to_num(slopes[~k][0], posinf=0, neginf=0)) for k in self.rises}

    def at_end(self, low: Any, high: Any, end: int) -> Node:
        """The summand at its lowest (`end` −1) or highest (1) over the entries' intervals."""
        ends = {
            ~k: nodes.number((high if end * rise > 0 else low)[k]) for k, rise in self.rises.items()
        }
        return nodes.substituted(self.node, ends)


def uses_in(
    program: FuzzyProgram, summands: Summands, origins: Any, box: tuple[Floats, Floats]
) -> list[NonlinearSummand]:
    """Each summand with a fuzzy term. origins[owner] is where an error is to point."""
    found, (low, high) = [], program.atoms.cuts(0.0)
    for k in checked(np.flatnonzero(program.fuzzy_terms[summands.term])):
        node, owner = program.formula_of(summands, int(k)), int(summands.owner[k])
        keys = list(nodes.occurrences(node))
        ranges = {j: (box[0][j], box[1][j]) if j >= 0 else (low[~j], high[~j]) for j in keys}
        slopes = enclose(node, {j: (float(a), float(b)) for j, (a, b) in ranges.items()}, True)[1]
        rises = {~j: 1 if slopes[j][0] >= 0 else -(slopes[j][1] <= 0) for j in keys if j < 0}
        if any(not rise and low[entry] < high[entry] for entry, rise in rises.items()):
            columns = [j for j in keys if j >= 0]
            raise Unsupported(
                "{place}: the bounds of {variables} do not show whether the term {term} rises or "
                "falls with its fuzzy data. Give bounds within which it does one or the other.",
                origins[owner],
                int(summands.term[k]) - program.terms.first_nonlinear,
                [j for j in columns if box[0][j] < 0 < box[1][j]] or columns,
            )
        found.append(NonlinearSummand(owner, node, rises))
    return found


def _as_terms(addends: Iterable[Addend]) -> tuple[Ints, Floats, list[Curve | Smooth | None]]:
    """Each addend's owner, weight and term. None is the constant term."""
    found: list[tuple[int, float, Curve | Smooth | None]] = []
    for owner, weight, node in checked(addends):
        whole = node if isinstance(node, Total) else Total(((node, 1.0),), 0.0)
        found += [(owner, weight * inner, as_term(part)) for part, inner in whole.terms]
        found += [(owner, weight * whole.constant, None)] if whole.constant else []
    owners = np.array([owner for owner, _, _ in found], int)
    weights = np.array([weight for _, weight, _ in found], float)
    if not np.isfinite(weights).all():
        raise Unsupported("A function is undefined, or infinite, at an end of its fuzzy data.")
    return owners, weights, [term for _, _, term in found]


def _numbered(terms: Terms, added: list[Curve | Smooth | None]) -> tuple[Terms, Ints, Ints]:
    """As `Terms.with_nonlinear`, where None is the constant term and has its number, 0."""
    wider, moved, numbers = terms.with_nonlinear([term for term in added if term])
    places = np.zeros(len(added), int)
    places[[term is not None for term in added]] = numbers
    return wider, moved, places


def with_addends(program: CrispProgram, addends: list[Addend]) -> CrispProgram:
    """`program` with each addend added to the row of its number, or for −1 to the objective."""
    if not addends:
        return program
    rows, weights, added = _as_terms(addends)
    terms, moved, term = _numbered(program.terms, added)
    program = program.renumbered(terms, moved)
    extra = assemble(rows + 1, term, weights, (len(program.origin) + 1, len(terms)))
    bare = program.only_rows(np.empty(0, int)).with_objective(
        program.objective + extra[[0]].toarray()[0]
    )
    return bare.with_rows(
        program.rows + extra[1:], program.row_lower, program.row_upper, program.origin
    )


@dataclass(frozen=True, eq=False)
class IntervalProgram:
    """A program over a box of data. Expression 0 is the objective, as a minimisation.

    Attributes:
        base: The variables, and the rows that do not depend on the data.
        sense: Of each expression, as in `Relations`; 1 for the objective.
        conflicting: The pairs whose entry is wanted at another value elsewhere.
        shifts: Those of them whose entry only ever shifts a constant. The optimum of a convex
            program is convex in such an entry, so it can be handled exactly.
        uses: The summands with fuzzy data inside a function. They are not in `coefficient_map`.
    """

    base: CrispProgram
    coefficient_map: CoefficientMap
    sense: Ints
    origin: Ints
    conflicting: Mask
    shifts: Mask
    box: DataBox
    uses: tuple[NonlinearSummand, ...] = ()

    @classmethod
    def of(
        cls,
        program: FuzzyProgram,
        base: CrispProgram,
        which: Ints,
        box: DataBox,
        region: CrispProgram | None = None,
    ) -> IntervalProgram:
        """The objective and the relations `which`. Every plan is known to lie in `region`."""
        goal, rows = program.side(0), program.differences(which)
        expressions = Summands(
            np.append(goal.owner, rows.owner + 1),
            np.append(goal.term, rows.term),
            np.append(goal.atom, rows.atom),
            np.append(program.senses[0] * goal.weight, rows.weight),
        )
        lower, upper = tightened_box(region or base)
        terms = replace(program.terms, variables=len(lower))  # a product may have an added one
        origin = program.relations.origin[which]
        uses = tuple(uses_in(program, expressions, [None, *origin], (lower, upper)))
        expressions = expressions.only(~program.fuzzy_terms[expressions.term])
        coefficient_map = CoefficientMap.of(expressions, len(which) + 1, terms, (lower, upper))
        sense, atoms = np.append(1, program.relations.sense[which]), program.atoms
        conflicting = atoms.in_conflict(
            coefficient_map.atom, sense[coefficient_map.owner] * coefficient_map.sign
        )
        in_formulas = [k for atom in atoms.formulas for k in (atom, *atoms.entries_of(atom))]
        coefficients = [*in_formulas, *coefficient_map.atom[~coefficient_map.constant]]
        shifts = conflicting & ~np.isin(coefficient_map.atom, coefficients)
        return cls(base, coefficient_map, sense, origin, conflicting, shifts, box, uses)

    def over(self, box: DataBox) -> IntervalProgram:
        return replace(self, box=box)

    @cached_property
    def radius(self) -> Floats:
        """Half the width of each pair's interval."""
        return (self.box.high - self.box.low)[self.coefficient_map.atom] / 2

    @cached_property
    def unsigned(self) -> Mask:
        return (self.coefficient_map.sign == 0) & (self.radius > 0)

    @cached_property
    def in_equality(self) -> Mask:
        return (self.sense[self.coefficient_map.owner] == 0) & (self.radius > 0)

    @cached_property
    def shifting(self) -> Mask:
        return self.shifts & (self.radius > 0)

    def values(self, shares: Floats) -> Floats:
        """The value of each pair's atom at its share."""
        return self.coefficient_map.towards(
            self.box.low, self.box.high, shares, np.ones(len(shares))
        )

    def at(self, data: Floats) -> CrispProgram:
        """The crisp program of one set of data."""
        program = self._program(
            self.base, self.coefficient_map.at(data[self.coefficient_map.atom]), self.sense
        )
        return self._with_uses(program, len(self.base.origin), [use.at(data) for use in self.uses])

    def _with_uses(self, program: CrispProgram, first: int, formulas: list[Node]) -> CrispProgram:
        """`program`, whose expressions' rows start at `first`, with a formula for each use."""
        rows = (first + use.owner - 1 if use.owner else -1 for use in self.uses)
        return with_addends(program, [(row, 1.0, f) for row, f in zip(rows, formulas, strict=True)])

    def _with_extreme_uses(self, program: CrispProgram, first: int, side: int) -> CrispProgram:
        """The same, with each use at its worst (`side` 1) or its best (−1)."""
        for use in (use for use in self.uses if not self.sense[use.owner]):
            reason = "{place} is an equality with fuzzy data inside a function."
            raise Unsupported(reason, self.origin[use.owner - 1])
        low, high = self.box.low, self.box.high
        ends = [use.at_end(low, high, side * self.sense[use.owner]) for use in self.uses]
        return self._with_uses(program, first, ends)

    def region(self) -> CrispProgram:
        """Rows that every plan keeps for any data: those with no coefficient of unknown sign."""
        known = (
            np.bincount(self.coefficient_map.owner, self.unsigned, self.coefficient_map.count) == 0
        )
        known[[use.owner for use in self.uses]] = False
        program, owner = self.base, self.coefficient_map.owner
        for side in (1, -1):
            rows = self.coefficient_map.at(
                self.values(-side * self.coefficient_map.sign * known[owner])
            )
            senses = np.where(known & (self.sense != -side), side, _LEFT_OUT)
            program = self._program(program, rows, senses)
        return program

    def _largest_deviation(self, pairs: Mask, width: int) -> Matrix:
        """Σ radius·max|t| over `pairs`, as a constant in each expression."""
        coefficient_map = self.coefficient_map
        deviation = (
            self.radius[pairs] * np.maximum(-coefficient_map.least, coefficient_map.most)[pairs]
        )
        columns = np.zeros(len(deviation), int)
        return assemble(
            coefficient_map.owner[pairs], columns, deviation, (coefficient_map.count, width)
        )

    def _program(self, base: CrispProgram, rows: Matrix, sense: Ints) -> CrispProgram:
        """`base` with the objective and the rows of `rows`."""
        check()
        used = np.flatnonzero(sense[1:] != _LEFT_OUT)
        program = base.with_comparisons(rows[used + 1], sense[1:][used], self.origin[used])
        return program.with_objective(rows[[0]].toarray()[0])

    def best_cases(self, enumerate_signs: bool) -> Iterator[CrispProgram]:
        """Programs whose least optimum is the best case. Their last variables are the shifts.

        Without `enumerate_signs`, a term of either sign counts with its largest possible deviation.
        """
        coefficient_map, shifts = self.coefficient_map, self.shifting
        atoms, column = np.unique(coefficient_map.atom[shifts], return_inverse=True)
        base = self.base.with_variables(len(atoms), self.box.low[atoms], self.box.high[atoms])
        width, weights = len(base.terms), coefficient_map.least[shifts]
        moved = assemble(
            coefficient_map.owner[shifts],
            len(self.base.terms) + column,
            weights,
            (coefficient_map.count, width),
        )
        free = np.flatnonzero(self.unsigned if enumerate_signs else [])
        deviation = self._largest_deviation(self.unsigned & (not enumerate_signs), width)
        band = (
            np.bincount(coefficient_map.owner, self.in_equality & ~shifts, coefficient_map.count)
            > 0
        )

        def rows(sense: Ints, sign: Ints) -> Matrix:
            values = np.where(shifts, 0.0, self.values(-sense[coefficient_map.owner] * sign))
            crisp = stacked([coefficient_map.at(values)], width)
            return crisp + moved - deviation.multiply(sense[:, None])

        for signs in product((1, -1), repeat=len(free)):
            sign = coefficient_map.sign
            sign[free] = signs
            first = np.where(band, 1, self.sense)  # a fuzzy equality is two inequalities
            program = self._program(base, rows(first, sign), first)
            if band.any():
                both = self._program(program, rows(-first, sign), np.where(band, -1, _LEFT_OUT))
                program = replace(both, objective=program.objective)
            yield self._with_extreme_uses(program, len(base.origin), -1)

    def best_shares(self, x: Floats) -> Floats:
        """The shares under which the solution `x` of a best case is a plan at its value."""
        coefficient_map, shifts, owner = (
            self.coefficient_map,
            self.shifting,
            self.coefficient_map.owner,
        )
        t = self.functions_at(x)
        shares = np.zeros(len(t))
        atoms, column = np.unique(coefficient_map.atom[shifts], return_inverse=True)
        chosen = x[self.base.terms.variables + column] - self.box.low[atoms][column]
        shares[shifts] = chosen / self.radius[shifts] - 1
        residual = sums(owner, self.values(shares) * t, coefficient_map.count)
        room = sums(owner, ~shifts * self.radius * abs(t), coefficient_map.count)
        balancing = np.clip(-residual / np.where(room > 0, room, 1.0), -1, 1)
        direction = np.where(self.sense == 0, balancing, -self.sense)
        sign = np.where(coefficient_map.sign, coefficient_map.sign, np.sign(t))
        return np.where(shifts, shares, direction[owner] * sign)

    def functions_at(self, x: Floats) -> Floats:
        """t of each pair."""
        terms = self.base.terms.values(x[: self.base.terms.variables])
        functions = self.coefficient_map.functions
        return functions @ np.nan_to_num(terms[: functions.shape[1]], posinf=0.0, neginf=0.0)

    def switches(self) -> tuple[Ints, Ints]:
        """What to try at both ends: the equalities, and entries that shift several constants."""
        equalities = np.unique(self.coefficient_map.owner[self.in_equality & ~self.shifting])
        return equalities, np.unique(self.coefficient_map.atom[self.shifting])

    def worst_shares(self, equalities: Ints, entries: Ints) -> Iterator[Floats]:
        """One set for each way to set the switches, with all other data at their worst.

        A plan for any data is a convex combination of plans for these (Rohn, 1981).
        """
        coefficient_map, direction = self.coefficient_map, self.sense.copy()
        for sides in product((1, -1), repeat=len(equalities) + len(entries)):
            direction[equalities] = sides[: len(equalities)]
            shares = (direction[coefficient_map.owner] * coefficient_map.sign).astype(float)
            for atom, side in zip(entries, sides[len(equalities) :], strict=True):
                shares[coefficient_map.atom == atom] = side
            yield shares

    def guarded(self, shares: Floats, pairs: Mask) -> CrispProgram:
        """The program at `shares`, in which the unsigned `pairs` pay for their worst deviation.

        After the rows of `base` come u ≥ t for each linear one of them, then u ≥ −t, and then
        the expressions' own.
        """
        coefficient_map, sense = self.coefficient_map, self.sense
        base, rows = self.base, coefficient_map.at(self.values(shares))
        if pairs.any():
            linear = np.flatnonzero(pairs & coefficient_map.linear)
            weights = (sense[coefficient_map.owner] * self.radius)[linear]
            own, first = np.arange(len(linear)), len(base.terms)
            base = base.with_variables(len(own), 0.0, np.inf)
            width = len(base.terms)
            t = stacked([coefficient_map.functions[linear]], width)
            u = assemble(own, first + own, np.ones(len(own)), t.shape)
            base = base.with_rows(stacked([u - t, u + t], width), 0.0, np.inf)
            paid = assemble(
                coefficient_map.owner[linear], first + own, weights, (coefficient_map.count, width)
            )
            curved = self._largest_deviation(pairs & ~coefficient_map.linear, len(base.terms))
            rows = stacked([rows], len(base.terms)) + paid + curved.multiply(sense[:, None])
        return self._with_extreme_uses(self._program(base, rows, sense), len(base.origin), 1)

    def saddle_shares(self, shares: Floats, duals: Floats) -> Floats:
        """`shares`, with the unsigned pairs at the data that a guarded optimum's multipliers give.

        In a convex program those data are the worst, by the minimax theorem.
        """
        linear, first = (
            np.flatnonzero(self.unsigned & self.coefficient_map.linear),
            len(self.base.origin),
        )
        above, below = duals[first : first + 2 * len(linear)].reshape(2, -1)
        shares = shares.copy()
        sense = self.sense[self.coefficient_map.owner[linear]]
        shares[linear] = sense * (above - below) / np.maximum(above + below, 1e-300)
        return np.clip(shares, -1, 1)

    def data_for(self, shares: Floats, side: int) -> Floats:
        """Data that give the pairs these shares, as far as one value for each entry can.

        The `uses` count as wanting their worst (`side` 1) or their best (−1).
        """
        atom, count = self.coefficient_map.atom, len(self.box.low)
        wanted, votes = (
            sums(atom, shares, count),
            sums(atom, (self.radius > 0).astype(float), count),
        )
        for use in self.uses:
            for entry, rise in use.rises.items():
                wanted[entry] += side * self.sense[use.owner] * rise
                votes[entry] += 1
        return self.box.nearest(wanted / np.maximum(votes, 1), votes)

    def slopes(self, x: Floats, duals: Floats, data: Floats) -> Floats:
        """d(optimum)/d(entry) at the optimum of `at(data)`, by the envelope theorem."""
        first = len(self.base.origin)
        multipliers = np.append(1.0, -duals[first : first + len(self.origin)])
        pulls = multipliers[self.coefficient_map.owner] * self.functions_at(x)
        slopes = sums(self.coefficient_map.atom, pulls, len(data))
        for use in self.uses:
            for entry, slope in use.slopes(x, data).items():
                slopes[entry] += multipliers[use.owner] * slope
        return self.box.slopes_by_entry(slopes, data)

"""The reduction by α-cut: crisp programs whose optima are the ends of the optimal value's cut.

The best case lets every datum take its most favourable value, and the worst case its least.
Both are exact when no entry is wanted at two values at once. Otherwise each use of the entry
gets its way separately, which can only widen the range.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints, Mask, Matrix, assemble, stacked
from pyomo_fuzzy.programs.box import tightened_box
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.reductions.exposure import Exposure, with_magnitudes

MOST_CHOICES = 10
"""The most two-way choices that are enumerated, which makes 1,024 programs for one end."""


@dataclass(frozen=True, eq=False)
class Cut:
    """A program at one level. Expression 0 is the objective, as a minimisation.

    Attributes:
        base: The variables, and the rows that do not depend on the level.
        sense: Of each expression, as in `Relations`; 1 for the objective.
        low: The low end of each atom. `high` is the other.
        conflicting: The pairs of `exposure` whose entry is wanted at another value elsewhere.
        shifts: Those of them whose entry only ever shifts a constant. The optimum of a convex
            program is convex in such an entry, so it can be handled exactly.
    """

    base: CrispProgram
    exposure: Exposure
    sense: Ints
    origin: Ints
    conflicting: Mask
    shifts: Mask
    low: Floats
    high: Floats

    @classmethod
    def of(cls, program: FuzzyProgram, base: CrispProgram, which: Ints) -> Cut:
        """The cut at level 1 of the objective and the relations `which`."""
        goal, rows, n = program.side(0), program.differences(which), program.terms.variables
        expressions = Summands(
            np.append(goal.owner, rows.owner + 1),
            np.append(goal.term, rows.term),
            np.append(goal.atom, rows.atom),
            np.append(program.senses[0] * goal.weight, rows.weight),
        )
        lower, upper = tightened_box(base)
        exposure = Exposure.of(expressions, len(which) + 1, program.terms, (lower[:n], upper[:n]))
        sense, atoms = np.append(1, program.relations.sense[which]), program.atoms
        conflicting = atoms.in_conflict(exposure.atom, sense[exposure.owner] * exposure.sign)
        in_formulas = [
            entry for atom in atoms.formulas for entry in (atom, *atoms.entries_of(atom))
        ]
        shifts = conflicting & ~np.isin(
            exposure.atom, [*in_formulas, *exposure.atom[~exposure.constant]]
        )
        origin = program.relations.origin[which]
        return cls(base, exposure, sense, origin, conflicting, shifts, *atoms.cuts(1.0))

    def at(self, ends: tuple[Floats, Floats]) -> Cut:
        return replace(self, low=ends[0], high=ends[1])

    @cached_property
    def radius(self) -> Floats:
        return (self.high - self.low)[self.exposure.atom] / 2

    @cached_property
    def unsigned(self) -> Mask:
        return (self.exposure.sign == 0) & (self.radius > 0)

    @cached_property
    def in_equality(self) -> Mask:
        return (self.sense[self.exposure.owner] == 0) & (self.radius > 0)

    def _values(self, direction: Ints, sign: Ints) -> Floats:
        return self.exposure.towards(self.low, self.high, direction[self.exposure.owner], sign)

    def _largest_deviation(self, pairs: Mask, width: int) -> Matrix:
        """Σ radius·max|t| over `pairs`, as a constant in each expression."""
        exposure = self.exposure
        deviation = self.radius[pairs] * np.maximum(-exposure.least, exposure.most)[pairs]
        columns = np.zeros(len(deviation), int)
        return assemble(exposure.owner[pairs], columns, deviation, (exposure.count, width))

    def _program(self, base: CrispProgram, rows: Matrix, sense: Ints) -> CrispProgram:
        """`base` with the objective and the rows of `rows`; a sense of 2 leaves a row out."""
        used = np.flatnonzero(sense[1:] < 2)
        program = base.with_comparisons(rows[used + 1], sense[1:][used], self.origin[used])
        return program.with_objective(rows[[0]].toarray()[0])

    def best_cases(self, enumerate_signs: bool) -> Iterator[CrispProgram]:
        """Programs whose least optimum is the best case.

        Without `enumerate_signs`, a term of either sign counts with its largest possible deviation.
        """
        exposure, shifts = self.exposure, self.shifts & (self.radius > 0)
        atoms, column = np.unique(exposure.atom[shifts], return_inverse=True)
        base = self.base.with_variables(len(atoms), self.low[atoms], self.high[atoms])
        width, weights = len(base.terms), exposure.least[shifts]
        moved = assemble(
            exposure.owner[shifts], len(self.base.terms) + column, weights, (exposure.count, width)
        )
        free = np.flatnonzero(self.unsigned if enumerate_signs else [])
        deviation = self._largest_deviation(self.unsigned & (not enumerate_signs), width)
        band = np.bincount(exposure.owner, self.in_equality & ~shifts, exposure.count) > 0

        def rows(sense: Ints, sign: Ints) -> Matrix:
            values = np.where(shifts, 0.0, self._values(-sense, sign))
            return (
                stacked([exposure.at(values)], width) + moved - deviation.multiply(sense[:, None])
            )

        for signs in product((1, -1), repeat=len(free)):
            sign = exposure.sign
            sign[free] = signs
            first = np.where(band, 1, self.sense)  # a fuzzy equality is two inequalities
            top = rows(first, sign)
            program = self._program(base, top, first)
            if band.any():
                both = self._program(program, rows(-first, sign), np.where(band, -1, 2))
                program = replace(both, objective=program.objective)
            yield program

    def switches(self) -> tuple[Ints, Ints]:
        """What to try at both ends: the equalities, and entries that shift several constants."""
        shifts = self.shifts & (self.radius > 0)
        exposure = self.exposure
        return np.unique(exposure.owner[self.in_equality & ~shifts]), np.unique(
            exposure.atom[shifts]
        )

    def worst_cases(self, equalities: Ints, entries: Ints) -> Iterator[CrispProgram]:
        """One program for each way to set the switches, against the worst of all other data.

        A plan for any data is a convex combination of plans for these (Rohn, 1981).
        """
        exposure, direction = self.exposure, self.sense.copy()
        pairs = np.flatnonzero(self.unsigned & exposure.linear)
        weights = (direction[exposure.owner] * self.radius)[pairs]
        base, deviation = with_magnitudes(
            self.base, exposure, pairs, weights, np.zeros(len(pairs), bool)
        )
        width = len(base.terms)
        deviation = deviation + self._largest_deviation(
            self.unsigned & ~exposure.linear, width
        ).multiply(direction[:, None])
        for sides in product((1, -1), repeat=len(equalities) + len(entries)):
            direction[equalities] = sides[: len(equalities)]
            values = self._values(direction, exposure.sign)
            for atom, side in zip(entries, sides[len(equalities) :], strict=True):
                values[exposure.atom == atom] = (self.high if side > 0 else self.low)[atom]
            yield self._program(base, stacked([exposure.at(values)], width) + deviation, self.sense)

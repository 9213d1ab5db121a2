"""A program whose data range over a box, and the crisp programs that enclose its optima.

The best case lets every datum take its most favourable value, and the worst case its least.
Both are exact when no entry is pulled towards two values at once. Otherwise each use of the entry
is set separately, which can only widen the range.

A *pair* is one atom in one expression, as in `CoefficientMap`: it contributes atom·t(x). Its
*delta* says where that use of the atom is put: at the low end of its interval (−1), at the high
end (1), or between. *Data* are one value for each atom. A `side` is 1 for the worst case and −1
for the best.

Fuzzy data may also stand inside a function of the variables, as in exp(−p·x). Where f(p, x) is
monotone in each entry over the variables' bounds, its best and its worst case are f at ends of the
entries' intervals.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, Mask, Matrix, assemble, stacked, sums
from pyomo_fuzzy.counterparts.coefficients import CoefficientMap
from pyomo_fuzzy.counterparts.dependent_terms import NOT_MONOTONE
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.intervals import enclose
from pyomo_fuzzy.formulas.nodes import Node, Total
from pyomo_fuzzy.numbers.atoms import DataBox
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.propagation import tightened_box
from pyomo_fuzzy.programs.terms import Curve, Smooth, as_term
from pyomo_fuzzy.runtime.deadline import check, checked

Bounds = tuple[Floats, Floats]
"""A lower and an upper bound for each variable."""

_LEFT_OUT = 2  # in place of a sense: the expression gets no row


@dataclass(frozen=True, eq=False)
class IntervalProgram:
    """A program over a box of data. Expression 0 is the objective, as a minimisation.

    Attributes:
        base: The variables, and the rows that do not depend on the data.
        pairs: The expressions, as one function t(x) for each atom in each.
        sense: Of each expression: 1, 0 or −1 for ≤ 0, = 0 or ≥ 0; 1 for the objective.
        origin: The constraint that each expression but the objective stands for.
        conflicting: The pairs whose entry is pulled towards another value elsewhere.
        shifts: The conflicting pairs whose entry only ever shifts a constant. The optimum of a
            convex program is convex in such an entry, so it can be handled exactly.
        nonlinear: The summands with fuzzy data inside a function. They are not in `pairs`.
    """

    base: CrispProgram
    pairs: CoefficientMap
    sense: Ints
    origin: Ints
    conflicting: Mask
    shifts: Mask
    box: DataBox
    nonlinear: list[NonlinearSummand]

    @classmethod
    def of(
        cls, program: FuzzyProgram, base: CrispProgram, which: Ints, box: DataBox, bounds: Bounds
    ) -> IntervalProgram:
        """Build the program whose expressions are the objective and some relations of `program`.

        Args:
            program: The fuzzy program.
            base: Its variables, and its rows that do not vary with the data.
            which: The numbers of the relations that do vary.
            box: The interval of each atom.
            bounds: (lower, upper) that every feasible x keeps. They decide the sign of the function
                t(x) that each atom multiplies.
        """
        objective, rows = program.side(0).times(program.senses[0]), program.differences(which)
        expressions = Summands.joined([objective, replace(rows, owner=rows.owner + 1)])
        terms = replace(program.terms, variables=len(base.lower))  # a product may have an added one
        origin = program.relations.origin[which]
        nonlinear = list(_nonlinear_summands(program, expressions, origin, bounds))
        expressions = expressions.only(~program.fuzzy_terms[expressions.term])
        pairs = CoefficientMap.of(expressions, len(which) + 1, terms, bounds)
        sense, atoms = np.append(1, program.relations.sense[which]), program.atoms
        conflicting = atoms.in_conflict(pairs.atom, sense[pairs.owner] * pairs.sign)
        in_formulas = [k for atom in atoms.formulas for k in (atom, *atoms.entries_of(atom))]
        shifts = conflicting & ~np.isin(pairs.atom, [*in_formulas, *pairs.atom[~pairs.constant]])
        return cls(base, pairs, sense, origin, conflicting, shifts, box, nonlinear)

    @cached_property
    def radius(self) -> Floats:
        """Half the width of each pair's interval."""
        return (self.box.high - self.box.low)[self.pairs.atom] / 2

    @cached_property
    def unsigned(self) -> Mask:
        """Which pairs have a varying atom on a t(x) that may have either sign."""
        return (self.pairs.sign == 0) & (self.radius > 0)

    @cached_property
    def in_equality(self) -> Mask:
        """Which pairs have a varying atom in an equality."""
        return (self.sense[self.pairs.owner] == 0) & (self.radius > 0)

    @cached_property
    def shifting(self) -> Mask:
        """Which of the `shifts` vary within this box."""
        return self.shifts & (self.radius > 0)

    @property
    def adverse(self) -> Floats:
        """The delta that is worst for each pair alone; 0 if it is unsigned or in an equality."""
        return 1.0 * self.sense[self.pairs.owner] * self.pairs.sign

    def values(self, deltas: Floats) -> Floats:
        """The value of each pair's atom at its delta."""
        return self.pairs.towards(self.box.low, self.box.high, deltas, np.ones(len(deltas)))

    def functions_at(self, x: Floats) -> Floats:
        """Evaluate at `x` the function t(x) that each atom multiplies in each expression.

        Returns shape (pairs,). A term that is not finite counts as 0.
        """
        functions = self.pairs.functions
        terms = self.base.terms.values(x[: self.base.terms.variables])
        return functions @ np.nan_to_num(terms[: functions.shape[1]], posinf=0.0, neginf=0.0)

    def totals(self, values: Floats | Mask) -> Floats:
        """Add up one value for each pair to one sum for each expression."""
        return sums(self.pairs.owner, values, self.pairs.count)

    def at(self, data: Floats) -> CrispProgram:
        """Build the crisp program in which each atom has its value in `data`, shape (atoms,).

        The rows of the expressions come after those of `base`, which do not vary with the data.
        """
        program = self._crisp(self.base, self.pairs.at(data[self.pairs.atom]), self.sense)
        formulas = [(summand.owner, summand.at(data)) for summand in self.nonlinear]
        return _with_formulas(program, len(self.base.origin), formulas)

    def implied_bounds(self) -> Bounds:
        """Find lower and upper bounds on x that hold whatever the data are.

        They are propagated from the crisp rows in `base`, and from the easiest case of each fuzzy
        row. A row is left out if it has fuzzy data inside a function, or a fuzzy coefficient on a
        function of unknown sign (`unsigned`), since it has no single easiest case.
        """
        usable = self.totals(self.unsigned) == 0
        usable[[summand.owner for summand in self.nonlinear]] = False
        program, pairs = self.base, self.pairs
        for side in (1, -1):
            rows = pairs.at(self.values(-side * pairs.sign * usable[pairs.owner]))
            senses = np.where(usable & (self.sense != -side), side, _LEFT_OUT)
            program = self._crisp(program, rows, senses)
        return tightened_box(program)

    def best_cases(self, enumerate_signs: bool) -> Iterator[CrispProgram]:
        """Yield crisp programs whose least optimum is a lower bound on the optimum of all data.

        Each coefficient takes its favourable end, and a fuzzy equality becomes two inequalities. An
        entry that only shifts constants, but has no one favourable end (`shifting`), becomes a
        variable after those of `base`.

        Args:
            enumerate_signs: What to do about coefficients on functions of unknown sign. If true,
                there is one program for each choice of those signs. If not, there is one in all,
                where each such term is relaxed by its largest possible deviation.
        """
        pairs, shifts = self.pairs, self.shifting
        atoms, column = np.unique(pairs.atom[shifts], return_inverse=True)
        base = self.base.with_variables(len(atoms), self.box.low[atoms], self.box.high[atoms])
        width = len(base.terms)
        shifted = self._matrix(shifts, len(self.base.terms) + column, pairs.least, width)
        enumerated = np.flatnonzero(self.unsigned if enumerate_signs else [])
        deviation = self._largest_deviation(self.unsigned & (not enumerate_signs), width)
        is_band = self.totals(self.in_equality & ~shifts) > 0

        def rows(sense: Ints, sign: Ints) -> Matrix:
            """Return the expressions at their easiest data, as a matrix (expressions, terms).

            `sense` is 1 for ≤ and −1 for ≥, by expression. `sign` is that of the function that each
            pair's atom multiplies. The entries in `shifts` come in as variables, through `shifted`,
            and `deviation` relaxes the pairs whose sign is unknown.
            """
            values = np.where(shifts, 0.0, self.values(-sense[pairs.owner] * sign))
            return stacked([pairs.at(values)], width) + shifted - deviation.multiply(sense[:, None])

        for signs in product((1, -1), repeat=len(enumerated)):
            sign = pairs.sign
            sign[enumerated] = signs
            sense = np.where(is_band, 1, self.sense)  # a fuzzy equality is two inequalities
            program = self._crisp(base, rows(sense, sign), sense)
            if is_band.any():
                both = self._crisp(program, rows(-sense, sign), np.where(is_band, -1, _LEFT_OUT))
                program = replace(both, objective=program.objective)
            yield self._with_extreme_nonlinear(program, len(base.origin), -1)

    def best_deltas(self, x: Floats) -> Floats:
        """Find the data under which `x`, a solution from `best_cases`, is feasible at its value.

        Returns a delta for each pair (one atom in one expression): its place in its interval, from
        −1 (low) to 1 (high). An entry that `best_cases` made a variable (`shifting`) is where `x`
        has it. The other pairs of an equality move just far enough to balance it, and those of an
        inequality go to their favourable ends.
        """
        pairs, shifts, t = self.pairs, self.shifting, self.functions_at(x)
        atoms, column = np.unique(pairs.atom[shifts], return_inverse=True)
        above_low = x[self.base.terms.variables + column] - self.box.low[atoms][column]
        deltas = np.zeros(len(t))
        deltas[shifts] = above_low / self.radius[shifts] - 1
        residual = self.totals(self.values(deltas) * t)
        reach = self.totals(~shifts * self.radius * abs(t))
        balancing = np.clip(-residual / np.where(reach > 0, reach, 1.0), -1, 1)
        direction = np.where(self.sense == 0, balancing, -self.sense)
        sign = np.where(pairs.sign, pairs.sign, np.sign(t))
        return np.where(shifts, deltas, direction[pairs.owner] * sign)

    @cached_property
    def switches(self) -> tuple[Ints, Ints]:
        """What has no known worst end, and so must be tried at both.

        Those are the fuzzy equalities, as numbers of expressions; and the atoms that only shift
        constants, but help in one place and hurt in another.
        """
        equalities = np.unique(self.pairs.owner[self.in_equality & ~self.shifting])
        return equalities, np.unique(self.pairs.atom[self.shifting])

    def worst_deltas(self) -> Iterator[Floats]:
        """Yield the candidates for the worst data, each as a delta for each pair.

        A delta is −1 for the low end of the atom's interval and 1 for the high end. The `switches`,
        which are the equalities and entries with no known worst end, take every combination of
        ends, and all other data are at their worst. A solution for any data is a convex combination
        of solutions for these (Rohn, 1981).
        """
        equalities, entries = self.switches
        direction = self.sense.copy()
        for ends in product((1, -1), repeat=len(equalities) + len(entries)):
            direction[equalities] = ends[: len(equalities)]
            deltas = (direction[self.pairs.owner] * self.pairs.sign).astype(float)
            for atom, end in zip(entries, ends[len(equalities) :], strict=True):
                deltas[self.pairs.atom == atom] = end
            yield deltas

    def robust(self, deltas: Floats, unsigned: Mask) -> CrispProgram:
        """Build the crisp program at `deltas`, made robust against the pairs marked in `unsigned`.

        A pair is a summand atom·t(x), and its delta puts the atom in its interval, from −1 (low) to
        1 (high). The t of a marked pair may have either sign, so its row gets the worst deviation
        radius·|t|: by a new variable u ≥ |t| if t is linear, and else by a bound on |t|. Nonlinear
        summands are at their worst. After the rows of `base` come all u ≥ t, then all u ≥ −t, and
        then the expressions.
        """
        base, pairs, sense = self.base, self.pairs, self.sense
        rows = pairs.at(self.values(deltas))
        if unsigned.any():
            linear = np.flatnonzero(unsigned & pairs.linear)
            columns = len(base.terms) + np.arange(len(linear))
            base = base.with_variables(len(linear), 0.0, np.inf)
            width = len(base.terms)
            t = stacked([pairs.functions[linear]], width)
            u = assemble(np.arange(len(linear)), columns, np.ones(len(linear)), t.shape)
            base = base.with_rows(stacked([u - t, u + t], width), 0.0, np.inf)
            paid = self._matrix(linear, columns, sense[pairs.owner] * self.radius, width)
            bounded = self._largest_deviation(unsigned & ~pairs.linear, width)
            rows = stacked([rows], width) + paid + bounded.multiply(sense[:, None])
        return self._with_extreme_nonlinear(self._crisp(base, rows, sense), len(base.origin), 1)

    def saddle_deltas(self, deltas: Floats, duals: Floats) -> Floats:
        """Copy `deltas`, with the worst data filled in for the pairs atom·t(x) of unknown sign.

        A delta is the place of a pair's atom in its interval, from −1 to 1. `duals` are those of an
        optimum of `robust`, where each such linear t has the rows u ≥ t and u ≥ −t. The balance of
        their two duals gives the delta. In a convex program those data are the worst, by the
        minimax theorem.
        """
        linear = np.flatnonzero(self.unsigned & self.pairs.linear)
        above, below = duals[len(self.base.origin) :][: 2 * len(linear)].reshape(2, -1)
        sense = self.sense[self.pairs.owner[linear]]
        deltas = deltas.copy()
        deltas[linear] = sense * (above - below) / np.maximum(above + below, 1e-300)
        return np.clip(deltas, -1, 1)

    def data_for(self, deltas: Floats, side: int) -> Floats:
        """Find one value for each atom that comes closest to `deltas`, shape (pairs,).

        A delta puts one use of an atom in its interval, from −1 (low) to 1 (high). The uses of an
        atom may disagree, so their deltas are averaged. A nonlinear summand counts as a use at its
        worst end (`side` 1) or its best (−1).
        """
        atom, count = self.pairs.atom, len(self.box.low)
        total, votes = sums(atom, deltas, count), sums(atom, self.radius > 0, count)
        for summand in self.nonlinear:
            for entry, direction in summand.directions.items():
                total[entry] += side * self.sense[summand.owner] * direction
                votes[entry] += 1
        return self.box.nearest(total / np.maximum(votes, 1), votes)

    def slopes(self, x: Floats, duals: Floats, data: Floats) -> Floats:
        """Return d(optimum)/d(entry) by the envelope theorem, shape (atoms,).

        `x` and the row `duals` are an optimum of the crisp program at `data`, a value for each
        atom. In that program the fuzzy rows come after those of `base`.
        """
        multipliers = np.append(1.0, -duals[len(self.base.origin) :][: len(self.origin)])
        by_pair = multipliers[self.pairs.owner] * self.functions_at(x)
        slopes = sums(self.pairs.atom, by_pair, len(data))
        for summand in self.nonlinear:
            for entry, slope in summand.slopes(x, data).items():
                slopes[entry] += multipliers[summand.owner] * slope
        return self.box.slopes_by_entry(slopes, data)

    def _crisp(self, base: CrispProgram, rows: Matrix, sense: Ints) -> CrispProgram:
        """Give `base` the objective rows[0], and the other `rows` as constraints.

        `rows` has shape (expressions, terms). `sense` is 1, 0 or −1 for ≤ 0, = 0 or ≥ 0, by
        expression; one with `_LEFT_OUT` gets no constraint.
        """
        check()
        used = np.flatnonzero(sense[1:] != _LEFT_OUT)
        program = base.with_comparisons(rows[used + 1], sense[1:][used], self.origin[used])
        return program.with_objective(rows[[0]].toarray()[0])

    def _matrix(self, chosen: Mask | Ints, columns: Ints, values: Floats, width: int) -> Matrix:
        """A matrix (expressions, width), with each `chosen` pair's value in one of `columns`.

        `values` has a number for every pair, and `columns` one for each that is chosen.
        """
        return assemble(self.pairs.owner[chosen], columns, values[chosen], (len(self.sense), width))

    def _largest_deviation(self, chosen: Mask, width: int) -> Matrix:
        """Bound how far the `chosen` pairs atom·t(x) can move each expression from its middle.

        The bound is Σ radius·max|t|, where radius is half the width of the atom's interval. It is
        in column 0, the constant term, of a matrix (expressions, width).
        """
        largest = np.where(chosen, np.maximum(-self.pairs.least, self.pairs.most), 0.0)
        return self._matrix(chosen, np.zeros(chosen.sum(), int), self.radius * largest, width)

    def _with_extreme_nonlinear(self, program: CrispProgram, first: int, side: int) -> CrispProgram:
        """Add to `program` each summand with fuzzy data inside a function, at an end of those data.

        That is its worst end for `side` 1, and its best for −1. An equality has neither, and is
        refused. The rows of the fuzzy constraints start at row `first` of `program`.
        """
        formulas = []
        for summand in self.nonlinear:
            if not (sense := self.sense[summand.owner]):
                reason = "{place} is an equality with fuzzy data inside a function."
                raise Unsupported(reason, self.origin[summand.owner - 1])
            formulas.append((summand.owner, summand.at_end(self.box, side * sense)))
        return _with_formulas(program, first, formulas)


@dataclass(frozen=True, eq=False)
class NonlinearSummand:
    """One summand that has fuzzy data inside a function, as a whole formula.

    Attributes:
        owner: The number of the expression that it is in.
        node: The formula. Its key j ≥ 0 is variable j, and ~k is entry k.
        directions: For each entry, 1 if the summand rises with it, and −1 if it falls.
    """

    owner: int
    node: Node
    directions: dict[int, int]

    def at(self, data: Floats | dict[int, float]) -> Node:
        """The crisp formula in which each entry k has the value data[k]."""
        return nodes.substituted(self.node, {~k: nodes.number(data[k]) for k in self.directions})

    def at_end(self, box: DataBox, end: int) -> Node:
        """The crisp formula at the data in `box` that make it lowest (`end` −1) or highest (1)."""
        directions = self.directions.items()
        return self.at({k: box.high[k] if end * sign > 0 else box.low[k] for k, sign in directions})

    def slopes(self, x: Floats, data: Floats) -> dict[int, float]:
        """The summand's derivative in each of its entries; 0 where it is not finite.

        It is taken at the variables `x` and the entries' values `data`. In the formula `node`, key
        j ≥ 0 is variable j, and ~k is entry k.
        """
        values = {j: float(x[j] if j >= 0 else data[~j]) for j in nodes.occurrences(self.node)}
        slopes = enclose(self.node, {j: (v, v) for j, v in values.items()}, slopes=True)[1]
        return {k: float(np.nan_to_num(slopes[~k][0], posinf=0, neginf=0)) for k in self.directions}


def _nonlinear_summands(
    program: FuzzyProgram, expressions: Summands, origin: Ints, bounds: Bounds
) -> Iterator[NonlinearSummand]:
    """Yield each summand of `expressions` that has a fuzzy term; refuse one that is not monotone.

    Monotonicity is tested over the entries' supports and the `bounds` on x. Expression 0 is the
    objective, and expression k stands for the constraint origin[k − 1].
    """
    (lower, upper), (low, high) = bounds, program.atoms.cuts(0.0)
    for k in checked(np.flatnonzero(program.fuzzy_terms[expressions.term])):
        node, owner = program.formula_of(expressions, int(k)), int(expressions.owner[k])
        keys = list(nodes.occurrences(node))
        ranges = {j: (lower[j], upper[j]) if j >= 0 else (low[~j], high[~j]) for j in keys}
        slopes = enclose(node, {j: (float(a), float(b)) for j, (a, b) in ranges.items()}, True)[1]
        directions = {~j: 1 if slopes[j][0] >= 0 else -(slopes[j][1] <= 0) for j in keys if j < 0}
        if any(not sign and low[entry] < high[entry] for entry, sign in directions.items()):
            columns = [j for j in keys if j >= 0]
            raise Unsupported(
                NOT_MONOTONE.format(beside=""),
                origin[owner - 1] if owner else None,
                int(expressions.term[k]) - program.terms.first_nonlinear,
                [j for j in columns if lower[j] < 0 < upper[j]] or columns,
            )
        yield NonlinearSummand(owner, node, directions)


def _with_formulas(crisp: CrispProgram, first: int, added: list[tuple[int, Node]]) -> CrispProgram:
    """Add crisp formulas to the objective and the rows of `crisp`.

    `added` has (expression, formula). Expression 0 is the objective, and 1 is row `first`.
    """
    if not added:
        return crisp
    rows, weights = [], []  # row 0 is the objective here, and the program's rows follow it
    parts: list[Curve | Smooth | None] = []  # None is the constant term
    for owner, node in checked(added):
        total = node if isinstance(node, Total) else Total(((node, 1.0),), 0.0)
        for part, weight in (*total.terms, (None, total.constant)):
            if part is not None or weight:
                rows.append(first + owner if owner else 0)
                weights.append(weight)
                parts.append(None if part is None else as_term(part))
    if not np.isfinite(weights).all():
        raise Unsupported("A function is undefined, or infinite, at an end of its fuzzy data.")
    terms, moved, numbers = crisp.terms.with_nonlinear([part for part in parts if part])
    columns = np.zeros(len(parts), int)
    columns[[part is not None for part in parts]] = numbers
    crisp, shape = crisp.renumbered(terms, moved), (len(crisp.origin) + 1, len(terms))
    extra = assemble(np.array(rows, int), columns, np.array(weights, float), shape)
    objective = crisp.objective + extra[[0]].toarray()[0]
    bare = crisp.only_rows(np.empty(0, int)).with_objective(objective)
    return bare.with_rows(crisp.rows + extra[1:], crisp.row_lower, crisp.row_upper, crisp.origin)

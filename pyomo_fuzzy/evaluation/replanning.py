"""Solve for some variables again in each scenario. It works on arrays alone, so a worker can do it.

`Recourse` writes the program that is left in the free variables, and `Replanning` solves it for a
batch of scenarios. The LPs of several scenarios are put side by side in one, which costs a solver
far less.

Where a scenario is infeasible, the *nearest* solution says what fails. It has the least sum of
violations, each measured by its row's largest coefficient. Of constraints that would be violated by
as much, the one with the greatest right-hand side gives way: a bottleneck, and not one of its
customers. A right-hand side of 0 gives way last, and so does a row that ties variables to each
other, as a precedence or a balance does.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, distinct_pairs, largest, sums
from pyomo_fuzzy.counterparts.builder import Extents, ModelBuilder
from pyomo_fuzzy.counterparts.constraints import add_ordered_sets
from pyomo_fuzzy.counterparts.integrals import Meshes
from pyomo_fuzzy.errors import MissingDependencyError, Unsupported
from pyomo_fuzzy.evaluation.expressions import Expressions, Layout, Undefined
from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.numbers.atoms import ONE, Atoms
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.fuzzy import NOT_ZERO, ZERO, FuzzyProgram, Relations, Summands
from pyomo_fuzzy.programs.terms import Terms, forms_of
from pyomo_fuzzy.runtime.deadline import OutOfTime, check
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import Solution, Status, Termination
from pyomo_fuzzy.taylor.separable.extents import extents_by_lp

HARD = -1
"""In place of a constraint's number, for a row that cannot give way, such as a state's equality."""

_LAST = 100.0  # the penalty of a row that gives way last, beside 1 to 1.5 for the others
_CELLS, _MOST_SCENARIOS = 5000, 200  # limits on the LPs that share one program
_IN_DOUBT = 1e-6  # a violation below this share of a program's total may be due to its gap


class Recourse:
    """The program in the free variables, with coefficients that depend on the scenario.

    A *cell* is the coefficient of one term of the free variables in one row. Row 0 is the
    objective, and arrays over the rows leave it out.

    Attributes:
        columns: Those of the free variables in the whole program.
        start: The plan's values for them.
        bare: A program with their bounds and their ordered sets, and no row.
        cells: The cells as expressions in the values.
        owner: The row of each cell, and `term` its term in `bare`.
        functions: Each nonlinear summand as its row and a formula, in which j is free variable j
            and ~k is row k of the values.
        sense: Each row's sense, as in `Relations`.
        constraint: The number of each row's constraint, or `HARD`.
        tolerances: How far the part of each row that is not free may be off.
        units: The unit in which each row's violation is measured.
        penalties: The cost of one such unit, in the program of the nearest solution.
    """

    def __init__(
        self,
        layout: Layout,
        free: Ints,
        which: Ints,
        constraint: Ints,
        probes: Floats,
        errors: Floats,
    ) -> None:
        """Write the program that is left when all but some variables keep the plan's values.

        Its rows are the objective, the relations `which`, and the domains of any roots. Each
        coefficient of a term of the free variables (a *cell*) is compiled as an expression in the
        scenario's values.

        Args:
            layout: The program, the plan's values, and the rows of an array of scenarios.
            free: The columns of the variables to solve for again.
            which: The numbers of the relations that have one of them.
            constraint: For each of those, its constraint's number, or `HARD` if it may not give
                way.
            probes: The values in a few typical scenarios, shape (rows, scenarios), to measure sizes
                by.
            errors: How far each row of those values may be off.
        """
        program, terms = layout.program, layout.program.terms
        place = np.full(terms.variables, -1)
        place[free] = np.arange(len(free))
        roots = [root for root in program.roots if (place[list(root.columns)] >= 0).any()]
        forms, index = forms_of(roots, len(terms), terms.first_variable), np.arange(len(roots))
        offsets = Summands.crisp(index, 0 * index, np.array([root.offset for root in roots]))
        relations = program.differences(which).moved(1 + np.arange(len(which)))
        domains = Summands.of(forms).plus(offsets).moved(1 + len(which) + index)
        rows = Summands.joined([program.side(0), relations, domains])
        self.columns, self.start = free, layout.x[free]
        self.sense = np.append(program.relations.sense[which], np.full(len(roots), -1))
        self.constraint = np.append(constraint, np.full(len(roots), HARD))

        is_function = terms.nonlinear_in(free)[rows.term] & (rows.term >= terms.first_nonlinear)
        self.functions = _functions(layout, rows.only(is_function), place)
        rows = rows.only(~is_function)
        free_terms, free_factor, held_factor = _factored(terms, place)
        self.bare = _bare_program(layout, free_terms, free, place)
        self.owner, self.term, cell = distinct_pairs(rows.owner, free_factor[rows.term])
        held = Summands(cell, held_factor[rows.term], rows.atom, rows.weight)
        self.cells = Expressions.of(layout, held, len(self.owner))

        count = 1 + len(self.sense)
        tolerances = self.cells.tolerances(layout, held, probes, errors)
        self.tolerances = sums(self.owner, tolerances * (self.term == 0), count)[1:]
        means = np.nan_to_num(self.cells.at(probes)).mean(axis=1)
        typical = Summands.crisp(self.owner, self.term, means)
        self.units, self.penalties = _units_and_penalties(typical, self.bare, count)

    @property
    def is_linear(self) -> bool:
        """Whether it is an LP, so that several scenarios can share one program."""
        is_nonlinear = self.functions or len(self.bare.terms.pairs)
        return not (is_nonlinear or self.bare.integer.any() or self.bare.ordered_sets)

    @property
    def batch_size(self) -> int:
        """How many scenarios to solve in one program: 1, unless it is an LP.

        As many LPs share a program as have `_CELLS` coefficients and variables in all.
        """
        fitting = _CELLS // (len(self.owner) + len(self.start))
        return min(max(fitting, 1), _MOST_SCENARIOS) if self.is_linear else 1

    def best(self, values: Floats, allowed: Floats, extents: Extents) -> CrispProgram:
        """Build one program that optimises the free variables in each of some scenarios.

        Args:
            values: The atoms and dependent variables, with a column for each scenario.
            allowed: The violation that each row may have, shape (rows, scenarios).
            extents: Finds the ranges of linear forms, where the reduction needs them.
        """
        builder, rows, objective = self._side_by_side(values, extents)
        lower, upper = self._row_bounds(values.shape[1])
        builder.add(rows, len(lower), lower - allowed.T.ravel(), upper + allowed.T.ravel())
        add_ordered_sets(builder)
        return builder.crisp().with_objective(builder.vector(objective), self.bare.senses[0])

    def nearest(self, values: Floats, extents: Extents) -> CrispProgram:
        """Build one program that minimises the weighted violations in each of some scenarios.

        After the free variables it has a slack for each scenario and each side of a row that may be
        violated. A slack is measured in its row's `units`, and costs the row's `penalties`.

        Args:
            values: The atoms and dependent variables, with a column for each scenario.
            extents: Finds the ranges of linear forms, where the reduction needs them.
        """
        builder, rows, _ = self._side_by_side(values, extents)
        row, side = self._soft_sides()
        count = values.shape[1]
        slacks = builder.variables(count * len(row), 0.0, np.inf)
        owner = (len(self.sense) * np.arange(count)[:, None] + row).ravel()
        relief = Summands.crisp(owner, slacks, np.tile(-side * self.units[row], count))
        lower, upper = self._row_bounds(count)
        builder.add(Summands.joined([rows, relief]), len(lower), lower, upper)
        with suppress(Unsupported):  # rows that may give way no longer bound the members
            add_ordered_sets(builder)
        penalty = Summands.crisp(0 * slacks, slacks, np.tile(self.penalties[row], count))
        return builder.crisp().with_objective(builder.vector(penalty))

    def violations(self, x: Floats, count: int) -> Floats:
        """Return each row's violation, shape (rows, `count` scenarios), from a solution `x`.

        `x` solves the program of least violation. It has the free variables of every scenario, and
        then each scenario's slacks, which are measured in their rows' `units`.
        """
        row, first = self._soft_sides()[0], count * len(self.start)
        slacks = x[first : first + count * len(row)].reshape(count, len(row)).T
        violations = np.zeros((len(self.sense), count))
        np.add.at(violations, row, np.maximum(slacks, 0.0) * self.units[row, None])
        return violations

    def objectives(self, values: Floats, x: Floats) -> Floats:
        """Return the objective in each scenario, from the solution `x` of their joint LP.

        `values` has a column for each scenario, and `x` the free variables of each in turn. The
        objective's coefficients are the `cells` whose `owner` is row 0.
        """
        count, in_objective = values.shape[1], self.owner == 0
        terms = np.vstack([np.ones(count), x.reshape(count, -1).T])
        return np.sum(self.cells.at(values)[in_objective] * terms[self.term[in_objective]], axis=0)

    def _soft_sides(self) -> tuple[Ints, Ints]:
        """Return the rows that may be violated, and for each 1 if upwards or −1 if downwards.

        An equality comes twice. A row marked `HARD`, such as a state's equality, is left out.
        """
        is_soft = self.constraint != HARD
        high, low = (np.flatnonzero(is_soft & (self.sense != sense)) for sense in (-1, 1))
        return np.append(high, low), np.repeat([1, -1], [len(high), len(low)])

    def _row_bounds(self, count: int) -> tuple[Floats, Floats]:
        """Return the lower and upper bounds of the rows, repeated for `count` scenarios."""
        sense = np.tile(self.sense, count)
        return np.where(sense > 0, -np.inf, 0.0), np.where(sense < 0, np.inf, 0.0)

    def _side_by_side(
        self, values: Floats, extents: Extents
    ) -> tuple[ModelBuilder, Summands, Summands]:
        """Write a copy of the free variables and the rows for each scenario, in one program.

        Args:
            values: The atoms and dependent variables, with a column for each scenario. Only an LP
                may have more than one.
            extents: Finds the ranges of linear forms, where the reduction needs them.

        Returns:
            A builder with the free variables of each scenario in turn; the rows of each in turn,
            not yet added to it; and the sum of their objectives.

        Raises:
            Undefined: With the rows, if any, that have a coefficient with no value.
        """
        check()
        count, size, bare = values.shape[1], len(self.start), self.bare
        lower, upper = np.tile(bare.lower, count), np.tile(bare.upper, count)
        integer, start = np.tile(bare.integer, count), np.tile(self.start, count)
        terms = replace(bare.terms, variables=count * size)
        bare = replace(bare, terms=terms, lower=lower, upper=upper, integer=integer)
        builder = ModelBuilder(bare, start, Meshes(), extents, is_continuous=False)
        scenario = np.arange(count)[:, None]
        owner = np.where(self.owner > 0, self.owner + len(self.sense) * scenario, 0).ravel()
        term = np.where(self.term > 0, self.term + size * scenario, 0).ravel()
        cells = Summands.crisp(owner, term, self.cells.at(values).T.ravel())
        formulas = ((row, 1.0, _with_values(node, values[:, 0])) for row, node in self.functions)
        every = Summands.joined([cells.only(cells.weight != 0), builder.expressions(formulas)])
        if not np.isfinite(every.weight).all():
            raise Undefined(every.owner[~np.isfinite(every.weight) & (every.owner > 0)] - 1)
        rows = every.only(every.owner > 0)
        return builder, replace(rows, owner=rows.owner - 1), every.only(every.owner == 0)


def _with_values(formula: nodes.Node, values: Floats) -> nodes.Node:
    """Return `formula` with the number values[k] in place of each leaf ~k."""
    known = {k: nodes.number(values[~k]) for k in nodes.occurrences(formula) if k < 0}
    return nodes.substituted(formula, known)


def _functions(layout: Layout, summands: Summands, place: Ints) -> list[tuple[int, nodes.Node]]:
    """Return each of the nonlinear `summands` as a pair (its row, its formula).

    In a formula, the leaf j is free variable j, and ~k is row k of an array of scenarios. `place`
    has each variable's number among the free ones, or −1. Variables decided in advance become their
    values in `layout`.
    """

    def leaf(key: int) -> nodes.Node:
        """Return the leaf for variable `key`, or atom ~key if that is negative.

        A free variable becomes its number in `place`, anything else that varies ~(its row in an
        array of scenarios), and a variable decided in advance its value.
        """
        if key >= 0 and place[key] >= 0:
            return int(place[key])
        row = layout.as_row(key)
        return ~row if isinstance(row, int) else row

    functions = []
    for owner, term, atom, weight in zip(*vars(summands).values(), strict=True):
        product = nodes.product([(~int(atom), 1), (layout.formula(int(term), leaf), 1)])
        functions.append((int(owner), nodes.total([(product, float(weight))])))
    return functions


def _factored(terms: Terms, place: Ints) -> tuple[Terms, Ints, Ints]:
    """Write each of the `terms` as a term of the free variables times a term of the others.

    `place` numbers the free variables, and is −1 for the others. Returns the terms of the free
    variables, each old term's factor among those, and its other factor among the old terms.
    """
    pairs, free = place[terms.pairs], np.flatnonzero(place >= 0)
    both, one = (pairs >= 0).all(axis=1), (pairs >= 0).sum(axis=1) == 1
    free_terms, products = Terms(len(free), pairs[both]), np.arange(1, terms.first_nonlinear)
    free_factor, held_factor = np.zeros(len(terms), int), np.arange(len(terms))
    free_factor[products[both]] = np.arange(1, free_terms.first_variable)
    free_factor[products[one]] = free_terms.first_variable + pairs[one].max(axis=1)
    free_factor[terms.first_variable + free] = free_terms.first_variable + place[free]
    held_factor[products[one]] = terms.first_variable + terms.pairs[one][pairs[one] < 0]
    held_factor[products[both]] = held_factor[terms.first_variable + free] = 0
    return free_terms, free_factor, held_factor


def _bare_program(layout: Layout, terms: Terms, free: Ints, place: Ints) -> FuzzyProgram:
    """Return a program over `terms` with the variables `free`, their SOS sets, and no row.

    `place` has each variable's number among the free ones, or −1.
    """

    def member(j: int) -> int:
        """Return the number among the free variables (`place`) of the SOS member in column `j`.

        A member that is not free becomes the marker `ZERO` or `NOT_ZERO`, by its value in the plan.
        A negative `j` is such a marker already.
        """
        if j < 0 or place[j] >= 0:
            return j if j < 0 else int(place[j])
        return NOT_ZERO if layout.x[j] else ZERO

    program, none = layout.program, np.empty(0, int)
    ordered = [(level, list(map(member, members))) for level, members in program.ordered_sets]
    return FuzzyProgram(
        terms,
        Atoms([ONE], {}),
        Summands.crisp(none, none, np.empty(0)),
        program.senses[:1],
        np.empty((0, 3), int),
        Relations(none, none, none, none),
        *(program.lower[free], program.upper[free], program.integer[free]),
        ordered_sets=tuple(sos for sos in ordered if max(sos[1], default=-1) >= 0),
    )


def _units_and_penalties(cells: Summands, bare: FuzzyProgram, count: int) -> tuple[Floats, Floats]:
    """Return each row's unit of violation, and the penalty for one such unit.

    The unit is the row's largest coefficient. The penalties set the order in which rows are
    violated: the greatest right-hand side first; and last, at `_LAST` times the penalty, a row
    whose right-hand side is 0 or whose coefficients have both signs, as a balance's do. An integer
    counts as a part of the right-hand side, as `open` is in shipped <= capacity·open.

    `cells` are `count` rows over the terms of the program `bare`, in a typical scenario. Row 0 is
    the objective, which the results leave out.
    """
    is_rhs = np.zeros(len(bare.terms), bool)
    is_rhs[0], is_rhs[bare.terms.first_variable :] = True, bare.integer
    owner, weights = cells.owner, cells.weight * ~is_rhs[cells.term]
    units = largest(owner, weights, count)
    units = np.where(units > 0, units, largest(owner, cells.weight * (cells.term > 0), count))
    units[units == 0] = 1.0
    sizes = sums(owner, abs(cells.weight) * is_rhs[cells.term], count) / units
    is_tie = cells.has(weights > 0, count) & cells.has(weights < 0, count)
    rank = np.unique(-sizes, return_inverse=True)[1]
    penalties = np.where(is_tie | (sizes == 0), _LAST, 1.0) * (1 + rank / (2 * count))
    return units[1:], penalties[1:]


class Replanning:
    """Solves a `Recourse` in a batch of scenarios, each a column of `values`.

    Attributes:
        objective: The optimum in each scenario; NaN until a solution is found.
        violations: Shape (rows, scenarios): those of the nearest solution, where no feasible one
            exists. NaN is for a row that has no value.
        unproved: In how many scenarios neither optimality nor infeasibility was proved.
    """

    def __init__(self, recourse: Recourse, values: Floats, solver: Solver) -> None:
        """Prepare to solve `recourse` in the scenarios that are the columns of `values`."""
        if recourse.is_linear and solver.method == "auto":  # a vertex is exact in every scenario
            solver = replace(solver, method="tangent")
        self.recourse, self.values, self.solver = recourse, values, solver
        self.extents = partial(extents_by_lp, run=solver.run)
        self.objective = np.full(values.shape[1], np.nan)
        self.violations = np.zeros((len(recourse.sense), values.shape[1]))
        self.unproved = 0

    def solve(self) -> None:
        """Solve the scenarios together for as long as that settles some, and then one by one.

        It fills in `objective` and `violations`. A row whose coefficient has no value in a scenario
        gets a violation of NaN there, unless it is one that may not be violated (`HARD`).
        """
        left, before = np.arange(len(self.objective)), len(self.objective) + 1
        try:
            with suppress(Undefined):
                while 1 < len(left) < before:
                    before, left = len(left), self._solve_together(left)
            for scenario in left[:, None]:
                try:
                    self._solve_alone(scenario)
                except Undefined as error:
                    rows = error.rows[self.recourse.constraint[error.rows] != HARD]
                    self.violations[rows, scenario] = np.nan
        except Unsupported as refusal:  # give its columns the numbers of the whole program
            columns = self.recourse.columns.tolist()
            named = [columns[j] for j in refusal.columns if j < len(columns)]
            raise Unsupported(refusal.reason, columns=named) from None

    def _solve_together(self, scenarios: Ints) -> Ints:
        """Solve the `scenarios` jointly, and return the numbers of those left unsettled.

        One LP finds the least violations. A scenario is infeasible if its own are more than
        `_IN_DOUBT` of the total, which the solver's gap cannot explain. Those with no violation at
        all are optimised in a second LP. The results go into `violations` and `objective`.
        """
        if (violations := self._nearest(scenarios)) is None:
            return scenarios
        real = self._without_noise(violations)
        shares = real / self.recourse.units[:, None]
        is_infeasible = shares.max(axis=0, initial=0.0) > _IN_DOUBT * shares.sum()
        self.violations[:, scenarios[is_infeasible]] = real[:, is_infeasible]
        if len(feasible := scenarios[~violations.any(axis=0)]):
            best = self._best(feasible, np.zeros((len(violations), len(feasible))))
            if best.status is Status.OPTIMAL and best.x is not None:
                values = self.values[:, feasible]
                self.objective[feasible] = self.recourse.objectives(values, best.x)
        return scenarios[~is_infeasible & np.isnan(self.objective[scenarios])]

    def _solve_alone(self, scenario: Ints) -> None:
        """Solve one scenario, and record its optimum, or else its least violations.

        `scenario` is an array of its one number. If it is infeasible only within the rows'
        tolerances, which allow for error in the values that are not solved for, it is solved again
        with the rows eased by those.
        """
        tolerances, violations = self.recourse.tolerances[:, None], None
        best = self._best(scenario, np.zeros_like(tolerances))
        if best.x is None and best.status is not Status.UNBOUNDED:
            with suppress(Unsupported, MissingDependencyError):  # then no constraint can be named
                violations = self._nearest(scenario)
        if violations is not None and (violations <= tolerances).all():
            best = self._best(scenario, tolerances)
        if best.x is not None or best.status is Status.UNBOUNDED:
            self.objective[scenario] = self.recourse.bare.senses[0] * best.value
        elif violations is not None:
            self.violations[:, scenario] = self._without_noise(violations)
        self.unproved += not best.status.is_proved

    def _without_noise(self, violations: Floats) -> Floats:
        """Return `violations`, shape (rows, scenarios), with 0 for those that may be rounding.

        Such a one is within its row's tolerance plus `_IN_DOUBT` of the scenario's largest
        violation. That is measured in the rows' `units`, and counts as at most 1.
        """
        units = self.recourse.units[:, None]
        noise = _IN_DOUBT * np.minimum((violations / units).max(axis=0, initial=0.0), 1.0) * units
        return violations * (violations > self.recourse.tolerances[:, None] + noise)

    def _nearest(self, scenarios: Ints) -> Floats | None:
        """Return the least violations, shape (rows, scenarios); None if the solve fails."""
        program = self.recourse.nearest(self.values[:, scenarios], self.extents)
        nearest = self._solved(program, len(scenarios))
        if nearest.x is None or not nearest.status.is_solved:
            return None
        return self.recourse.violations(nearest.x, len(scenarios))

    def _best(self, scenarios: Ints, allowed: Floats) -> Solution:
        """Optimise the `scenarios`, with the violations `allowed`, shape (rows, scenarios)."""
        program = self.recourse.best(self.values[:, scenarios], allowed, self.extents)
        return self._solved(program, len(scenarios))

    def _solved(self, program: CrispProgram, count: int) -> Solution:
        """Solve the program of `count` scenarios from the plan's values, or raise `OutOfTime`."""
        solution = self.solver.solve(program, np.tile(self.recourse.start, count))
        if solution.termination is Termination.TIMED_OUT:
            raise OutOfTime
        return solution

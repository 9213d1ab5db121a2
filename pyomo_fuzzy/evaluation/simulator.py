"""Turn a plan and its compiled model into a `Simulator`, which runs batches of scenarios.

A batch goes through three steps. `_Dynamics` computes the values of all that depends on the data:
formulas, adaptive variables and states. The rows that the plan settles are then evaluated at those
values. Last, any variables of `replan` are solved for again.

A `Simulator` holds only arrays, so it can be sent to a worker. `Prepared` has the Pyomo components.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_fuzzy.adjustable import preparation
from pyomo_fuzzy.adjustable.closed_loop import hinge_side
from pyomo_fuzzy.adjustable.states import States
from pyomo_fuzzy.arrays import Floats, Ints, Mask, assemble, distinct_pairs, sums
from pyomo_fuzzy.evaluation.expressions import Expressions, Layout, fill_in
from pyomo_fuzzy.evaluation.plans import GivenPlan
from pyomo_fuzzy.evaluation.reader import AppliedPlan, columns_in_use
from pyomo_fuzzy.evaluation.replanning import HARD, Recourse, Replanning
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.references import distinct
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.scenarios.draws import entry_atoms
from pyomo_fuzzy.taylor.tolerances import SOLVER_FEASIBILITY

_RULE_ERROR = 1e-9  # how far a solver may have left a rule off, as a share of its terms
_PROBES = 6  # typical scenarios, by which sizes are measured
_PROBED_LEVEL = 0.4871  # about half, and no round figure: a plan may put a pole just at such a cut
_NONE = np.empty(0, int)


class Outcomes(NamedTuple):
    """What became of one plan in a batch of scenarios.

    Attributes:
        objective: Its value in each scenario.
        failed: Whether anything fails, in each scenario.
        constraint: For each violation, the number of its constraint.
        scenario: For each violation, its place in the batch. No constraint has two in a scenario.
        amount: For each violation, its size; NaN where the constraint has no value.
        unproved: In how many scenarios a new solve proved neither optimality nor infeasibility.
    """

    objective: Floats
    failed: Mask
    constraint: Ints
    scenario: Ints
    amount: Floats
    unproved: int


@dataclass(frozen=True, eq=False)
class Simulator:
    """One plan as arrays, ready for any scenarios.

    Attributes:
        rows: The objective, and then the excess of each *side* that the plan settles. A side is
            one inequality, so an equality or a range has two.
        tolerances: For each side, the excess that counts as none.
        constraint: For each side, the number of its constraint.
        has_two_sides: Whether any constraint has more than one side.
        recourse: The objective and the other rows, if some variables are solved for again.
    """

    dynamics: _Dynamics
    rows: Expressions
    tolerances: Floats
    constraint: Ints
    has_two_sides: bool
    recourse: Recourse | None

    def run(self, data: Floats, solver: Any = None) -> Outcomes:
        """Evaluate the plan on a batch of `data`, shape (entries, scenarios), and list what fails.

        Each inequality (a *side*) whose excess is past its tolerance is a violation, and those of
        one constraint in one scenario are added up. If some variables are to be solved for again
        (`recourse`), `solver` does that, and a scenario that fails has no objective.
        """
        values = self.dynamics.values(data)
        rows = self.rows.at(values)
        objective, excess = rows[0], rows[1:]
        side, scenario = np.nonzero(~(excess <= self.tolerances[:, None]))  # so NaN fails
        constraint, amount = self.constraint[side], excess[side, scenario]
        failed, unproved = np.zeros(len(objective), bool), 0
        failed[scenario] = True
        if self.recourse is not None:
            again = Replanning(self.recourse, values, solver)
            again.solve()
            row, column = np.nonzero(again.violations)
            constraint = np.append(constraint, self.recourse.constraint[row])
            scenario = np.append(scenario, column)
            amount = np.append(amount, again.violations[row, column])
            failed |= np.isnan(again.objective) | again.violations.any(axis=0)
            objective, unproved = np.where(failed, np.nan, again.objective), again.unproved
        if self.has_two_sides or self.recourse is not None:
            constraint, scenario, place = distinct_pairs(constraint, scenario)
            amount = sums(place, amount, len(constraint))
        return Outcomes(objective, failed, constraint, scenario, amount, unproved)


class Prepared(NamedTuple):
    """A simulator, with the Pyomo components behind its numbers.

    Attributes:
        constraints: The constraint that has each number. A bound goes by its variable.
        broken: The constraints that no data move, and that the plan violates.
        tolerances: The violation that counts as none, by the id of a constraint or variable and
            the sense of its side: 1 for an upper bound and −1 for a lower one.
    """

    simulator: Simulator
    constraints: list[Any]
    broken: list[Any]
    tolerances: dict[tuple[int, int], float]


def prepare(
    applied: AppliedPlan, free: Ints = _NONE, observed: Ints = _NONE, needs_all: bool = True
) -> Prepared:
    """Build the simulator of a plan.

    Args:
        applied: The plan and its compiled model.
        free: The columns to solve for again in each scenario.
        observed: The atoms of the entries that a history gives. It may move even a crisp one.
        needs_all: If False, the plan may lack variables, and their rows then have no value.
    """
    model, plan, compiled = applied.model, applied.plan, applied.compiled
    if plan.rules:  # as the solve did
        program = preparation.without_crisp_atoms(compiled.program, observed)
        compiled = replace(compiled, program=program)
    with compiled.naming_errors():
        roles, program = _Roles(model, compiled, plan, free), compiled.program
        held = np.setdiff1d(columns_in_use(program), roles.moving)
        x = plan.point(compiled, held.tolist() if needs_all else [])
        is_whole = program.integer & (abs(x - np.round(x)) <= SOLVER_FEASIBILITY)
        x = program.terms.into_domains(np.where(is_whole, np.round(x), x))
        compiled = _with_bounds_as_rows(model, compiled, roles, x)
        compiled = _with_violated_sos(model, compiled, plan, roles)
        layout = Layout(compiled.program, x, roles.dependent)
        dynamics = _Dynamics(compiled, plan, roles, layout, observed)
        return _with_rows(dynamics, compiled, roles, layout)


class _Roles:
    """The columns of the variables that do not keep the plan's value in every scenario.

    Attributes:
        adaptive: Those that follow a decision rule.
        free: Those that are solved for again. A state that follows one is free too, and its
            equality is kept. The `free_states` are such states.
        states: The other states, if the plan has any.
        dependent: The adaptive variables, and then those other states.
        varying: The dependent variables that the data do move.
        moving: The dependent and the free variables.
    """

    def __init__(self, model: Any, compiled: CompiledModel, plan: GivenPlan, free: Ints) -> None:
        """Sort the columns into those that follow rules, are states, or are solved for again.

        `free` are the columns that the user asked to solve for again. They lose their rules, and a
        state that depends on one of them is solved for too. If all columns are free, none is a
        state.
        """
        is_hindsight = len(free) == len(compiled.variables)
        columns = _NONE if is_hindsight else preparation.state_columns(model, compiled, plan.states)
        adaptive = preparation.adaptive_columns(compiled, plan.information, columns)
        self.adaptive = self.dependent = self.varying = np.setdiff1d(adaptive, free)
        self.free, self.free_states, self.states = free, _NONE, None
        if len(columns):
            states, decided = States.of(compiled.program, columns), np.setdiff1d(free, columns)
            follows = states.follow(decided)
            self.states, self.free_states = states.only(~follows), columns[follows]
            self.free = np.union1d(decided, self.free_states)
            self.dependent = np.append(self.adaptive, self.states.columns)
            self.varying = np.append(self.adaptive, self.states.varying(self.adaptive))
        self.moving = np.append(self.dependent, self.free)


def _with_bounds_as_rows(
    model: Any, compiled: CompiledModel, roles: _Roles, x: Floats
) -> CompiledModel:
    """Add a relation for each bound that may be violated, so that it is reported like a row.

    Those are the bounds that the plan's values `x` violate, those of states and of variables with
    rules, and those of the variables that are solved for again (`roles.free`). Of the last, a bound
    of 0 stays a bound, and so do those of a binary, an SOS member, or a variable in a nonlinear
    term of a row. A fractional value of an integer violates a bound at the nearest whole number.
    """
    program, terms = compiled.program, compiled.program.terms
    is_held = ~np.isin(np.arange(len(x)), roles.moving)
    is_fractional = is_held & program.integer & (abs(x - np.round(x)) > 0)
    whole = np.clip(np.round(x), program.lower, program.upper)
    lower, upper = (np.where(is_fractional, whole, end) for end in (program.lower, program.upper))

    is_soft = ~is_held & ~(program.integer & (lower == 0) & (upper == 1))
    in_rows = np.unique(program.sides.term[program.sides.owner >= len(program.senses)])
    is_soft[terms.columns_of(in_rows[in_rows < terms.first_variable])] = False
    is_soft[[j for _, members in program.ordered_sets for j in members if j >= 0]] = False
    is_row = (is_held & [x < lower, x > upper]) | (is_soft & [lower != 0, upper != 0])
    is_row[:, roles.dependent] = is_row[:, roles.free_states] = True
    compiled = replace(compiled, program=replace(program, lower=lower, upper=upper))
    return preparation.with_bounds_as_relations(model, compiled, *map(np.flatnonzero, is_row))


def _with_violated_sos(
    model: Any, compiled: CompiledModel, plan: GivenPlan, roles: _Roles
) -> CompiledModel:
    """Add a constant relation, amount ≤ 0, for each SOS constraint that the plan violates.

    The amount is the sum of the members' magnitudes outside the best run of adjacent ones. A member
    that changes by scenario (`roles.moving`) counts as 0.
    """
    moving, violated, amounts = {id(compiled.variables[j]) for j in roles.moving}, [], []
    for sos in contents_of(model).ordered_sets:
        members = [var for var, _ in sorted(sos.get_items(), key=lambda item: item[1])]
        values = (0 if id(var) in moving else plan.values.get(var, var.value) for var in members)
        sizes = np.array([abs(value or 0.0) for value in values])
        outside = sizes.sum() - np.convolve(np.append(sizes, 0.0), np.ones(sos.level)).max()
        if outside > SOLVER_FEASIBILITY * sizes.sum() and sizes.sum() > SOLVER_FEASIBILITY:
            violated.append(sos)
            amounts.append(outside)
    if not violated:
        return compiled
    row, first = np.arange(len(violated)), len(compiled.origins)
    bodies = Summands.crisp(row, 0 * row, np.array(amounts))
    program = compiled.program.with_relations(bodies, np.ones_like(row), first + row)
    return replace(compiled, program=program, origins=[*compiled.origins, *violated])


class _Rules:
    """Decision rules, each a weighted sum of 1, of the observed entries, and of hinges on those.

    Attributes:
        observations: The entries that any rule sees, as expressions in the values.
        seen: For each hinge max(side·(observation − at), 0), the number of its observation. `at`
            and `side` have its other parts.
        weights: Shape (rules, 1 + observations + hinges).
    """

    def __init__(self, compiled: CompiledModel, rules: list[Any], layout: Layout) -> None:
        """Put the named `rules` into a matrix of weights on 1, the observed entries and hinges.

        `compiled.watched` lists the observed entries, each with the side that computes it. Equal
        hinges share a column. `layout` numbers the rows of an array of scenarios.
        """
        places = {id(entry): k for k, (entry, _) in enumerate(compiled.watched)}
        hinges: dict[tuple[int, float, float], int] = {}
        cells: list[tuple[int, int, float]] = []
        for row, rule in enumerate(rules):
            cells.append((row, 0, rule.constant - sum(r.slope * r.mode for r in rule.reactions)))
            for entry, mode, slope, bends in rule.reactions:
                if slope:
                    cells.append((row, 1 + places[id(entry)], slope))
                for at, weight in bends:
                    hinge = places[id(entry)], at, hinge_side(at, mode)
                    column = 1 + len(places) + hinges.setdefault(hinge, len(hinges))
                    cells.append((row, column, weight))
        rows, columns, weights = np.reshape(cells, (-1, 3)).T
        shape = len(rules), 1 + len(places) + len(hinges)
        self.weights = assemble(rows.astype(int), columns.astype(int), weights, shape)
        seen, self.at, self.side = np.reshape(list(hinges), (-1, 3)).T
        self.seen = seen.astype(int)
        sides = layout.program.sides.gathered(np.array([side for _, side in compiled.watched], int))
        self.observations = Expressions.of(layout, sides, len(places))

    def basis(self, values: Floats) -> Floats:
        """Return the rules' basis functions, shape (1 + observations + hinges, scenarios).

        They are 1, each observed entry, and each hinge max(side·(entry − at), 0). `values` has the
        atoms, with a column for each scenario. Its row 0 is all ones.
        """
        observed = self.observations.at(values)
        hinges = np.maximum(self.side[:, None] * (observed[self.seen] - self.at[:, None]), 0.0)
        return np.vstack([values[:1], observed, hinges])


class _Dynamics:
    """Computes the values from the data: the atoms, then adaptive variables, and then states.

    Attributes:
        entries: The atoms that are entries, which are the rows of the data.
        formulas: The other atoms.
        width: The most numbers that it holds for each scenario.
        probes: The values in a few typical scenarios.
        errors: How far each row of the values may be off in scenarios like those.
    """

    def __init__(
        self,
        compiled: CompiledModel,
        plan: GivenPlan,
        roles: _Roles,
        layout: Layout,
        observed: Ints,
    ) -> None:
        """Compile the plan's rules and states, and estimate their errors in typical scenarios.

        Args:
            roles: Which columns follow rules, and which are states.
            layout: The rows of an array of scenarios: atoms, then variables with rules, then
                states.
            observed: The atoms of the entries that a history gives.
        """
        program, self.height = layout.program, layout.height
        first_state = len(program.atoms) + len(roles.adaptive)
        self.rule_rows = slice(len(program.atoms), first_state)
        self.state_rows = slice(first_state, None)
        self.entries, self.formulas = entry_atoms(compiled), program.atoms.table.batches[1:]
        rules = [plan.rules[compiled.variables[j]] for j in roles.adaptive]
        self.rules = _Rules(compiled, rules, layout)
        states = program.sides.only(slice(0)) if roles.states is None else roles.states.values
        self.states = Expressions.of(layout, states, self.height - first_state)
        self.width = self.height + max(self.states.width, self.rules.weights.shape[1])

        self.probes = self.values(_typical_data(program, self.entries, observed))
        self.errors = errors = np.zeros(self.height)
        if rules:
            sizes = abs(self.rules.basis(self.probes)).max(axis=1)
            errors[self.rule_rows] = _RULE_ERROR * (abs(self.rules.weights) @ sizes)
        if first_state < self.height:
            errors[self.state_rows] = self.states.tolerances(layout, states, self.probes, errors)

    def values(self, data: Floats) -> Floats:
        """Compute all that depends on `data`, whose shape is (entries, scenarios).

        The result has a column for each scenario. Its rows are the atoms, of which the first is 1;
        then the variables that follow rules; and then the states.
        """
        values = np.zeros((self.height, data.shape[1]))
        values[0], values[self.entries] = 1.0, data
        fill_in(self.formulas, values)
        if len(values[self.rule_rows]):
            values[self.rule_rows] = self.rules.weights @ self.rules.basis(values)
        if len(values[self.state_rows]):
            values[self.state_rows] = self.states.at(values)
        return values


def _typical_data(program: FuzzyProgram, entries: Ints, observed: Ints) -> Floats:
    """Return a few scenarios to measure sizes by, shape (len(entries), `_PROBES`).

    Each of the atoms `entries` is at an end of a middle cut: all low, all high, and then mixed. A
    crisp entry among those that a history gives (`observed`) gets a high end a tenth above it.
    """
    low, high = program.atoms.cuts(_PROBED_LEVEL)
    crisp = observed[low[observed] == high[observed]]
    high[crisp] += np.where(low[crisp], abs(low[crisp]), 1.0) / 10
    is_high = np.random.default_rng(0).random((len(entries), _PROBES)) < 0.5
    is_high[:, :2] = False, True
    return np.where(is_high, high[entries, None], low[entries, None])


def _with_rows(
    dynamics: _Dynamics, compiled: CompiledModel, roles: _Roles, layout: Layout
) -> Prepared:
    """Build the simulator from `dynamics`, with the objective and the constraints that may fail.

    A relation with a variable that is solved for again goes to the `Recourse`. Any other is split
    into inequalities (*sides*), which are kept if the data move their constraint, or if the plan
    violates them anyway. The equalities that define states always hold.

    Args:
        dynamics: Computes the atoms, rules and states in each scenario.
        roles: Which columns follow rules, are states, or are solved for again.
        layout: The program, the plan's values, and the rows of an array of scenarios.
    """
    program, origin = layout.program, layout.program.relations.origin
    probes, errors = dynamics.probes, dynamics.errors

    def relations_with(columns: Ints) -> Mask:
        return program.relations_with(program.terms.have(columns, program.sides.term))

    def components(relations: Ints) -> list[Any]:
        return [compiled.origins[k] for k in origin[relations].tolist()]

    def numbers(relations: Ints) -> Ints:
        return np.array([places.get(id(key), HARD) for key in components(relations)], int)

    has_free, may_fail = relations_with(roles.free), np.ones(len(origin), bool)
    if roles.states is not None:
        may_fail[roles.states.equalities] = False
    sides, sense = program.halves(np.flatnonzero(may_fail & ~has_free))
    excess = program.differences(sides).times_each(sense)
    goal = program.side(0).only(slice(None if program.senses and not len(roles.free) else 0))
    summands = Summands.joined([goal, replace(excess, owner=1 + excess.owner)])
    rows = Expressions.of(layout, summands, 1 + len(sides))
    tolerances = rows.tolerances(layout, summands, probes, errors)[1:]
    is_moved = np.isin(origin, origin[program.fuzzy_relations() | relations_with(roles.varying)])
    is_broken = ~is_moved[sides] & ~(rows.at(probes)[1:, 0] <= tolerances)
    kept = np.flatnonzero(is_moved[sides] | is_broken)

    constraints = distinct(components(np.union1d(sides[kept], np.flatnonzero(may_fail & has_free))))
    places = {id(key): k for k, key in enumerate(constraints)}
    which, recourse = np.flatnonzero(has_free), None
    if len(roles.free):
        recourse = Recourse(layout, roles.free, which, numbers(which), probes, errors)
    rows = replace(rows, weights=rows.weights[np.append(0, 1 + kept)])
    constraint, has_two = numbers(sides[kept]), len(kept) > len(constraints)
    simulator = Simulator(dynamics, rows, tolerances[kept], constraint, has_two, recourse)
    broken = distinct(components(np.unique(sides[is_broken])))
    keys = zip(map(id, components(sides)), sense.tolist(), strict=True)
    by_side = dict(zip(keys, tolerances.tolist(), strict=True))
    return Prepared(simulator, constraints, broken, by_side)

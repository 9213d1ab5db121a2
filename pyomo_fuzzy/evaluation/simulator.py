"""What is counted as a plan is played.

From sets of data to the values of all that follows them: formulas, rules and states.

One plan, ready to be played against sets of data.

From a plan and the model as it was read to a `Simulator`, and the component behind each limit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_fuzzy.adjustable.preparation import (
    adaptive_columns,
    state_columns,
    with_bounds_as_relations,
    without_crisp_atoms,
)
from pyomo_fuzzy.adjustable.states import States
from pyomo_fuzzy.arrays import (
    Floats,
    Ints,
    Mask,
    Matrix,
    assemble,
    distinct_pairs,
    largest,
    sums,
)
from pyomo_fuzzy.evaluation.expressions import Expressions, Formulas, Layout
from pyomo_fuzzy.evaluation.plans import GivenPlan
from pyomo_fuzzy.evaluation.reader import AppliedPlan, columns_in_use
from pyomo_fuzzy.evaluation.recourse import HARD, Recourse
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import (
    contents_of,
)
from pyomo_fuzzy.modeling.references import distinct
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.scenarios.draws import entry_atoms
from pyomo_fuzzy.taylor.tolerances import SOLVER_FEASIBILITY

_RULE_ERROR = 1e-9  # of a rule's terms: how far a solver may have left it off

_NONE = np.empty(0, int)
_PROBES = 6  # typical sets of data, by which sizes are measured


@dataclass(frozen=True, eq=False)
class Violations:
    """Each miss of a limit in a set. Its amount is NaN where the limit has no value."""

    limit: Ints
    set: Ints
    amount: Floats

    def plus(self, other: Violations) -> Violations:
        parts = zip(vars(self).values(), vars(other).values(), strict=True)
        return Violations(*map(np.concatenate, parts))

    def merged(self) -> Violations:
        """A limit with two sides has at most one miss in a set."""
        limit, own_set, place = distinct_pairs(self.limit, self.set)
        return Violations(limit, own_set, sums(place, self.amount, len(limit)))


@dataclass(frozen=True, eq=False)
class ViolationCounts:
    """Sums over some sets.

    Attributes:
        failed: The sets in which anything fails.
        counts: For each limit, the sets in which it does. `totals`, `squares` and `worst` are the
            sum of its misses, that of their squares, and the greatest.
        unnamed: The sets that fail with no miss to show for it.
        unproved: The sets whose new plan, or whose want of one, was not proved.
    """

    sets: int
    failed: int
    counts: Floats
    totals: Floats
    squares: Floats
    worst: Floats
    unnamed: int = 0
    unproved: int = 0

    @classmethod
    def empty(cls, limits: int) -> ViolationCounts:
        return cls(0, 0, *np.zeros((4, limits)))

    @classmethod
    @np.errstate(invalid="ignore", over="ignore")
    def of(
        cls, misses: Violations, failed: Mask, limits: int, unproved: int = 0
    ) -> ViolationCounts:
        limit, amount = misses.limit, misses.amount
        counts, totals, squares = (sums(limit, amount**power, limits) for power in (0, 1, 2))
        worst = largest(limit, amount, limits)
        count, named = int(failed.sum()), int(np.count_nonzero(np.bincount(misses.set)))
        return cls(len(failed), count, counts, totals, squares, worst, count - named, unproved)

    def plus(self, other: ViolationCounts) -> ViolationCounts:
        return ViolationCounts(
            self.sets + other.sets,
            self.failed + other.failed,
            self.counts + other.counts,
            self.totals + other.totals,
            self.squares + other.squares,
            np.maximum(self.worst, other.worst),
            self.unnamed + other.unnamed,
            self.unproved + other.unproved,
        )


@dataclass(frozen=True, eq=False)
class Reactions:
    """Rules, each a weighted sum of 1, of its observations, and of hinges on those.

    Attributes:
        seen: For each hinge max(side·(observation − at), 0), its observation.
        weights: A row for each rule, with those three kinds of column in that order.
    """

    observations: Expressions
    seen: Ints
    at: Floats
    side: Floats
    weights: Matrix

    def functions(self, values: Floats) -> Floats:
        observed = self.observations.at(values)
        hinges = np.maximum(self.side[:, None] * (observed[self.seen] - self.at[:, None]), 0.0)
        return np.vstack([values[:1], observed, hinges])


@dataclass(frozen=True, eq=False)
class Followers:
    """The rows of the values are the atoms, then the adaptive variables, and then the states.

    Attributes:
        entries: The atoms that are entries, which are the rows of a set of data.
        formulas: The other atoms.
    """

    height: int
    entries: Ints
    formulas: Formulas
    rules: Reactions
    states: Expressions

    @property
    def width(self) -> int:
        """The most rows that it holds for each set."""
        return self.height + max(self.states.width, self.rules.weights.shape[1])

    @property
    def _rows(self) -> tuple[slice, slice]:
        """Those of the rules, and of the states."""
        first_state = self.height - self.states.weights.shape[0]
        first_rule = first_state - self.rules.weights.shape[0]
        return slice(first_rule, first_state), slice(first_state, None)

    def values(self, data: Floats) -> Floats:
        values, (rules, states) = np.zeros((self.height, data.shape[1])), self._rows
        values[0], values[self.entries] = 1.0, data
        self.formulas.fill(values, values)
        if len(values[rules]):
            values[rules] = self.rules.weights @ self.rules.functions(values)
        if len(values[states]):
            values[states] = self.states.at(values)
        return values

    def errors(self, probes: Floats) -> Floats:
        """How far each row may be off, given the values of a few typical sets."""
        errors, (rules, states) = np.zeros(self.height), self._rows
        if len(errors[rules]):
            magnitudes = abs(self.rules.functions(probes)).max(axis=1)
            errors[rules] = _RULE_ERROR * (abs(self.rules.weights) @ magnitudes)
        if len(errors[states]):
            errors[states] = self.states.rooms(probes, errors)
        return errors


@dataclass(frozen=True, eq=False)
class Simulator:
    """The objective and the rows that the plan settles, and what is left to be solved again.

    Attributes:
        rows: The objective, and then for each side of a limit by how much that is passed.
        rooms: For each of those sides, the miss that counts as none.
        limit: For each of them, the number of its limit. There are `limits` in all.
        recourse: The objective and the other rows, if some variables are solved for again.
    """

    followers: Followers
    rows: Expressions
    rooms: Floats
    limit: Ints
    limits: int
    recourse: Recourse | None

    @property
    def width(self) -> int:
        """The most rows that it holds for each set."""
        return self.followers.width + self.rows.width

    def played(self, values: Floats) -> tuple[Floats, Violations]:
        """The objective in each set, and the misses of the rows that the plan settles."""
        found = self.rows.at(values)
        side, own_set = np.nonzero(~(found[1:] <= self.rooms[:, None]))
        return found[0], Violations(self.limit[side], own_set, found[1 + side, own_set])

    def tallied(self, data: Floats) -> tuple[Floats, ViolationCounts]:
        """The objective in each set and the counts, for a plan with no recourse."""
        objective, misses = self.played(self.followers.values(data))
        failed = np.zeros(len(objective), bool)
        failed[misses.set] = True
        if len(self.limit) > self.limits:
            misses = misses.merged()
        return objective, ViolationCounts.of(misses, failed, self.limits)


@dataclass(frozen=True, eq=False)
class Staged:
    """A trial, with the constraint or variable behind each limit.

    Attributes:
        broken: The limits that no data move, and that the plan does not keep.
        tolerances: The violation that counts as none, by the id of a constraint or variable and
            the sense of its side: 1 for an upper limit and −1 for a lower one.
    """

    trial: Simulator
    limits: list[Any]
    broken: list[Any]
    tolerances: dict[tuple[int, int], float]


@dataclass(frozen=True, eq=False)
class _Roles:
    """The columns that follow a rule, that are solved for again, and that are states.

    A state that follows a free variable is free too, and its equality is kept.
    """

    adaptive: Ints
    free: Ints
    states: States | None
    free_states: Ints

    @classmethod
    def of(cls, model: Any, compiled: CompiledModel, plan: GivenPlan, free: Ints) -> _Roles:
        is_hindsight = len(free) == len(compiled.variables)
        columns = _NONE if is_hindsight else state_columns(model, compiled, plan.states)
        adaptive = np.setdiff1d(adaptive_columns(compiled, plan.information, columns), free)
        if not len(columns):
            return cls(adaptive, free, None, _NONE)
        states, decided = States.of(compiled.program, columns), np.setdiff1d(free, columns)
        follows = states.follow(decided)
        free = np.union1d(decided, columns[follows])
        return cls(adaptive, free, states.only(~follows), columns[follows])

    @property
    def followers(self) -> Ints:
        return np.append(self.adaptive, _NONE if self.states is None else self.states.columns)

    @property
    def varying(self) -> Ints:
        states = _NONE if self.states is None else self.states.varying(self.adaptive)
        return np.append(self.adaptive, states)


def staged(
    applied: AppliedPlan,
    free: Ints = _NONE,
    is_observed: Mask | None = None,
    needs_all: bool = True,
) -> Staged:
    """`free` are the columns to solve for again, and `is_observed` the entries that a history
    gives. Unless it `needs_all`, the plan may lack variables, and their rows then have no value."""
    model, plan, compiled = applied.model, applied.plan, applied.compiled
    observed = _NONE if is_observed is None else entry_atoms(compiled)[is_observed]
    if plan.rules:  # as the solve did
        compiled = replace(compiled, program=without_crisp_atoms(compiled.program, observed))
    with compiled.naming_errors():
        roles = _Roles.of(model, compiled, plan, free)
        x = _point(compiled, plan, roles, needs_all)
        compiled = _with_bounds_as_limits(model, compiled, roles, x)
        moving = {id(compiled.variables[j]) for j in (*roles.followers, *roles.free)}
        compiled = _with_broken_sets(model, compiled, plan, moving)
        return _staged(
            compiled, plan, roles, Layout(compiled.program, x, roles.followers), observed
        )


def _point(compiled: CompiledModel, plan: GivenPlan, roles: _Roles, needs_all: bool) -> Floats:
    program = compiled.program
    decided = np.setdiff1d(columns_in_use(program), np.append(roles.followers, roles.free))
    x = plan.point(compiled, decided.tolist() if needs_all else [])
    x = np.where(program.integer & (abs(x - np.round(x)) <= SOLVER_FEASIBILITY), np.round(x), x)
    return program.terms.into_domains(x)


def _with_bounds_as_limits(
    model: Any, compiled: CompiledModel, roles: _Roles, x: Floats
) -> CompiledModel:
    """Those of the followers; those that the plan passes; and those of a free variable that may
    give way. A decision's bound of 0 may not, nor a binary's, nor one that a method needs."""
    program, terms = compiled.program, compiled.program.terms
    is_held = np.ones(len(x), bool)
    is_held[roles.followers] = is_held[roles.free] = False
    is_between = is_held & program.integer & (abs(x - np.round(x)) > 0)
    whole = np.clip(np.round(x), program.lower, program.upper)
    lower, upper = (np.where(is_between, whole, end) for end in (program.lower, program.upper))

    is_soft = ~is_held & ~(program.integer & (lower == 0) & (upper == 1))
    in_rows = np.unique(program.sides.term[program.sides.owner >= len(program.senses)])
    is_soft[terms.columns_of(in_rows[in_rows < terms.first_variable])] = False
    is_soft[[j for _, members in program.ordered_sets for j in members if j >= 0]] = False
    chosen = [(is_held & (x < lower)) | (is_soft & (lower != 0))]
    chosen.append((is_held & (x > upper)) | (is_soft & (upper != 0)))
    for ends in chosen:
        ends[roles.followers] = ends[roles.free_states] = True
    compiled = replace(compiled, program=replace(program, lower=lower, upper=upper))
    return with_bounds_as_relations(model, compiled, *map(np.flatnonzero, chosen))


def _with_broken_sets(
    model: Any, compiled: CompiledModel, plan: GivenPlan, moving: set[int]
) -> CompiledModel:
    """An SOS constraint that the plan breaks becomes the row: all that is outside its run <= 0."""
    broken, misses = [], []
    for sos in contents_of(model).ordered_sets:
        members = [var for var, _ in sorted(sos.get_items(), key=lambda item: item[1])]
        values = (0 if id(var) in moving else plan.values.get(var, var.value) for var in members)
        sizes = np.array([abs(value or 0.0) for value in values])
        miss = sizes.sum() - np.convolve(np.append(sizes, 0.0), np.ones(sos.level)).max()
        if miss > SOLVER_FEASIBILITY * sizes.sum() and sizes.sum() > SOLVER_FEASIBILITY:
            broken.append(sos)
            misses.append(miss)
    if not broken:
        return compiled
    own = np.arange(len(broken))
    bodies = Summands.crisp(own, 0 * own, np.array(misses))
    program = compiled.program.with_relations(
        bodies, np.ones_like(own), len(compiled.origins) + own
    )
    return replace(compiled, program=program, origins=[*compiled.origins, *broken])


def _staged(
    compiled: CompiledModel, plan: GivenPlan, roles: _Roles, layout: Layout, observed: Ints
) -> Staged:
    program, origin = layout.program, layout.program.relations.origin
    followers = _followers(compiled, plan, roles, layout)
    probes = followers.values(_typical_data(program, followers.entries, observed))
    is_open, is_limit = _has(program, roles.free), np.ones(len(origin), bool)
    if roles.states is not None:
        is_limit[roles.states.equalities] = False

    halves, sense = program.halves(np.flatnonzero(is_limit & ~is_open))
    excess = program.differences(halves).times_each(sense)
    goal = program.side(0).only(slice(None if program.senses and not len(roles.free) else 0))
    rows = Summands.joined([goal, replace(excess, owner=1 + excess.owner)])
    expressions = Expressions.of(layout, rows, 1 + len(halves))
    errors = followers.errors(probes)
    rooms = expressions.rooms(probes, errors)[1:]
    is_moved = np.isin(origin, origin[program.fuzzy_relations() | _has(program, roles.varying)])
    is_broken = ~is_moved[halves] & ~(expressions.at(probes)[1:, 0] <= rooms)
    kept = np.flatnonzero(is_moved[halves] | is_broken)

    def components(relations: Ints) -> list[Any]:
        return [compiled.origins[k] for k in origin[relations].tolist()]

    def numbers(relations: Ints) -> Ints:
        return np.array([places.get(id(own), HARD) for own in components(relations)], int)

    which, recourse = np.flatnonzero(is_open), None
    limits = distinct(components(np.union1d(halves[kept], which[is_limit[which]])))
    places = {id(own): k for k, own in enumerate(limits)}
    if len(roles.free):
        recourse = Recourse.of(layout, roles.free, which, numbers(which), probes, errors)
    parts = expressions.only(np.append(0, 1 + kept)), rooms[kept], numbers(halves[kept])
    broken = distinct(components(np.unique(halves[is_broken])))
    sides = zip(map(id, components(halves)), sense.tolist(), strict=True)
    tolerances = dict(zip(sides, rooms.tolist(), strict=True))
    return Staged(Simulator(followers, *parts, len(limits), recourse), limits, broken, tolerances)


def _has(program: FuzzyProgram, columns: Ints) -> Mask:
    """Which relations have one of these variables."""
    return program.relations_with(program.terms.have(columns, program.sides.term))


def _typical_data(program: FuzzyProgram, entries: Ints, observed: Ints) -> Floats:
    """All low, all high, and some mixed; each halfway to its end. A history moves any entry."""
    low, high = program.atoms.cuts(0.5)
    crisp = observed[low[observed] == high[observed]]
    high[crisp] += np.where(low[crisp], abs(low[crisp]), 1.0) / 10
    low, high = low[entries, None], high[entries, None]
    is_high = np.random.default_rng(0).random((len(entries), _PROBES)) < 0.5
    is_high[:, :2] = False, True
    return np.where(is_high, high, low)


def _followers(
    compiled: CompiledModel, plan: GivenPlan, roles: _Roles, layout: Layout
) -> Followers:
    program, states = layout.program, roles.states
    values = program.sides.only(slice(0)) if states is None else states.values
    return Followers(
        layout.height,
        entry_atoms(compiled),
        Formulas(program.atoms.table.batches[1:]),
        _reactions(compiled, plan, [compiled.variables[j] for j in roles.adaptive], layout),
        Expressions.of(layout, values, 0 if states is None else len(states.columns)),
    )


def _reactions(
    compiled: CompiledModel, plan: GivenPlan, variables: list[Any], layout: Layout
) -> Reactions:
    places = {id(entry): k for k, (entry, _) in enumerate(compiled.watched)}
    hinges: dict[tuple[int, float, float], int] = {}
    cells: list[tuple[int, int, float]] = []
    for row, var in enumerate(variables):
        rule = plan.rules[var]
        cells.append((row, 0, rule.constant - sum(own.slope * own.mode for own in rule.reactions)))
        for entry, mode, slope, bends in rule.reactions:
            cells += [(row, 1 + places[id(entry)], slope)] * bool(slope)
            for at, weight in bends:
                hinge = hinges.setdefault(
                    (places[id(entry)], at, -1 if at < mode else 1), len(hinges)
                )
                cells.append((row, 1 + len(places) + hinge, weight))
    rows, columns, weights = np.reshape(cells, (-1, 3)).T
    shape = len(variables), 1 + len(places) + len(hinges)
    seen, at, side = np.reshape(list(hinges), (-1, 3)).T
    sides = layout.program.sides.gathered(np.array([side for _, side in compiled.watched], int))
    observations = Expressions.of(layout, sides, len(places))
    matrix = assemble(rows.astype(int), columns.astype(int), weights, shape)
    return Reactions(observations, seen.astype(int), at, side, matrix)

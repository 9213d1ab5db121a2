"""From a plan and the model as it was read to a `Trial`, and the component behind each limit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_fuzzy.analysis.studies.plans import GivenPlan
from pyomo_fuzzy.analysis.studies.preparation import (
    state_columns,
    with_bounds_as_relations,
    without_crisp_atoms,
)
from pyomo_fuzzy.analysis.studies.sights import adaptive_columns
from pyomo_fuzzy.analysis.trials.sets import entry_atoms
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.disjuncts import is_added_by_gdp, ranked_copies, unchosen_blocks
from pyomo_fuzzy.modeling.reading.reading import Reading
from pyomo_fuzzy.modeling.references import distinct
from pyomo_fuzzy.programs.arrays import Floats, Ints, Mask, assemble
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.reductions.states import States
from pyomo_fuzzy.programs.trials.expressions import Expressions, Formulas, Layout
from pyomo_fuzzy.programs.trials.followers import Followers, Reactions
from pyomo_fuzzy.programs.trials.recourse import HARD, Recourse
from pyomo_fuzzy.programs.trials.trial import Trial
from pyomo_fuzzy.taylor.definitions.tolerances import SOLVER_FEASIBILITY

_NONE = np.empty(0, int)
_PROBES = 6  # typical sets of data, by which sizes are measured


@dataclass(frozen=True, eq=False)
class Staged:
    """A trial, with the constraint or variable behind each limit.

    Attributes:
        broken: The limits that no data move, and that the plan does not keep.
        tolerances: The violation that counts as none, by the id of a constraint or variable and
            the sense of its side: 1 for an upper limit and −1 for a lower one.
    """

    trial: Trial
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
    def of(cls, model: Any, reading: Reading, plan: GivenPlan, free: Ints) -> _Roles:
        is_hindsight = len(free) == len(reading.variables)
        columns = _NONE if is_hindsight else state_columns(model, reading, plan.states)
        adaptive = np.setdiff1d(adaptive_columns(reading, plan.seen, columns), free)
        if not len(columns):
            return cls(adaptive, free, None, _NONE)
        states, decided = States.of(reading.program, columns), np.setdiff1d(free, columns)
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
    model: Any,
    written: Reading,
    plan: GivenPlan,
    free: Ints = _NONE,
    is_observed: Mask | None = None,
    needs_all: bool = True,
) -> Staged:
    """`free` are the columns to solve for again, and `is_observed` the entries that a history
    gives. Unless it `needs_all`, the plan may lack variables, and their rows then have no value."""
    observed = _NONE if is_observed is None else entry_atoms(written)[is_observed]
    reading = _with_rows_in_force(model, written, plan, is_replanned=len(free) > 0)
    if plan.rules:  # as the solve did
        reading = replace(reading, program=without_crisp_atoms(reading.program, observed))
    with reading.naming_refusals():
        roles = _Roles.of(model, reading, plan, free)
        x = _point(reading, plan, roles, needs_all)
        reading = _with_bounds_as_limits(model, reading, roles, x)
        moving = {id(reading.variables[j]) for j in (*roles.followers, *roles.free)}
        reading = _with_broken_sets(model, reading, plan, moving)
        return _staged(reading, plan, roles, Layout(reading.program, x, roles.followers), observed)


def _with_rows_in_force(
    model: Any, reading: Reading, plan: GivenPlan, is_replanned: bool
) -> Reading:
    """Without the rows of disjuncts that are not chosen, and without copies of ranked rows.

    A new solve needs the rows into which a disjunction was expanded, whichever part is chosen.
    """
    blocks, copies = unchosen_blocks(model, plan.values), ranked_copies(model)
    if not blocks and not copies:
        return reading

    def is_in_force(origin: int) -> bool:
        row = reading.origins[origin]
        if origin in reading.fuzzy_bounds or id(row.parent_block()) not in blocks:
            return id(row) not in copies
        return is_replanned and is_added_by_gdp(row) and id(row) not in copies

    relations = reading.program.relations
    keep = np.array([is_in_force(origin) for origin in relations.origin.tolist()], bool)
    return replace(reading, program=replace(reading.program, relations=relations.only(keep)))


def _point(reading: Reading, plan: GivenPlan, roles: _Roles, needs_all: bool) -> Floats:
    program = reading.program
    of_rows = program.sides_of(np.arange(len(program.relations)))
    sides = np.append(np.arange(len(program.senses)), of_rows)
    used = program.terms.columns_of(np.unique(program.sides.gathered(sides).term))
    decided = np.setdiff1d(used, np.append(roles.followers, roles.free))
    x = plan.point(reading, decided.tolist() if needs_all else [])
    x = np.where(program.integer & (abs(x - np.round(x)) <= SOLVER_FEASIBILITY), np.round(x), x)
    return program.terms.into_domains(x)


def _with_bounds_as_limits(model: Any, reading: Reading, roles: _Roles, x: Floats) -> Reading:
    """Those of the followers; those that the plan passes; and those of a free variable that may
    give way. A decision's bound of 0 may not, nor a binary's, nor one that a method needs."""
    program, terms = reading.program, reading.program.terms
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
    reading = replace(reading, program=replace(program, lower=lower, upper=upper))
    return with_bounds_as_relations(model, reading, *map(np.flatnonzero, chosen))


def _with_broken_sets(model: Any, reading: Reading, plan: GivenPlan, moving: set[int]) -> Reading:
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
        return reading
    own = np.arange(len(broken))
    bodies = Summands.crisp(own, 0 * own, np.array(misses))
    program = reading.program.with_relations(bodies, np.ones_like(own), len(reading.origins) + own)
    return replace(reading, program=program, origins=[*reading.origins, *broken])


def _staged(
    reading: Reading, plan: GivenPlan, roles: _Roles, layout: Layout, observed: Ints
) -> Staged:
    program, origin = layout.program, layout.program.relations.origin
    followers = _followers(reading, plan, roles, layout)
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
        return [reading.origins[k] for k in origin[relations].tolist()]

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
    return Staged(Trial(followers, *parts, len(limits), recourse), limits, broken, tolerances)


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


def _followers(reading: Reading, plan: GivenPlan, roles: _Roles, layout: Layout) -> Followers:
    program, states = layout.program, roles.states
    values = program.sides.only(slice(0)) if states is None else states.values
    return Followers(
        layout.height,
        entry_atoms(reading),
        Formulas(program.atoms.table.batches[1:]),
        _reactions(reading, plan, [reading.variables[j] for j in roles.adaptive], layout),
        Expressions.of(layout, values, 0 if states is None else len(states.columns)),
    )


def _reactions(
    reading: Reading, plan: GivenPlan, variables: list[Any], layout: Layout
) -> Reactions:
    places = {id(entry): k for k, (entry, _) in enumerate(reading.watched)}
    hinges: dict[tuple[int, float, float], int] = {}
    cells: list[tuple[int, int, float]] = []
    for row, var in enumerate(variables):
        rule = plan.rules[var]
        cells.append((row, 0, rule.constant - sum(own.slope * own.mode for own in rule.reactions)))
        for entry, (_, mode, slope, bends) in zip(plan.seen[var], rule.reactions, strict=True):
            cells += [(row, 1 + places[id(entry)], slope)] * bool(slope)
            for at, weight in bends:
                hinge = hinges.setdefault(
                    (places[id(entry)], at, -1 if at < mode else 1), len(hinges)
                )
                cells.append((row, 1 + len(places) + hinge, weight))
    rows, columns, weights = np.reshape(cells, (-1, 3)).T
    shape = len(variables), 1 + len(places) + len(hinges)
    seen, at, side = np.reshape(list(hinges), (-1, 3)).T
    sides = layout.program.sides.gathered(np.array([side for _, side in reading.watched], int))
    observations = Expressions.of(layout, sides, len(places))
    matrix = assemble(rows.astype(int), columns.astype(int), weights, shape)
    return Reactions(observations, seen.astype(int), at, side, matrix)

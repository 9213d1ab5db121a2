"""Prepare a compiled model whose variables depend on the data: as states, or by decision rules.

`with_dependent_variables` finds them, and refuses a use that rules cannot take. Then a solve has
the states centred, so that each column is a rank or a mean; and a question about given data has
them `eliminated`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_fuzzy.adjustable.expectations import Expectations
from pyomo_fuzzy.adjustable.rules import AdjustableVariables
from pyomo_fuzzy.adjustable.states import States, centred, substituted
from pyomo_fuzzy.arrays import Ints
from pyomo_fuzzy.counterparts.measures import coefficients_ranked
from pyomo_fuzzy.errors import OptionError, Unsupported, UnsupportedModelError
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import contents_of, copied_rows, is_disaggregation
from pyomo_fuzzy.modeling.maps import variables_in
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.linear_forms import is_function
from pyomo_fuzzy.programs.propagation import tightened_box

_HULL = (
    '{variables} follows the data, and "gdp.hull" has made it a sum of variables that are decided '
    'in advance. Expand the disjunctions by "gdp.bigm" with a bigM= instead.'
)

_INSIDE = (
    "{place} has {variables}, which follows a rule, inside the term {term}. Rules take linear "
    "rows, and a linear or quadratic objective. Write the term with linear rows, as abs(y) is a "
    "second adaptive variable that is at least y and -y; or leave the variable out of adaptive=."
)
_PRODUCT = (
    "{place} multiplies {variables}, which follows a rule, by a variable. Rules take linear rows. "
    "Write the product with linear rows, as y <= M*on switches y off; or leave the variable out of "
    "adaptive=."
)
_DATA_INSIDE = (
    "{place} has fuzzy data inside the term {term}, which a plan with rules does not take there. "
    "Write it as a FuzzyParam times a crisp term, or leave adaptive= out."
)


def with_dependent_variables(
    model: Any,
    compiled: CompiledModel,
    states: Any,
    seen: Mapping[Any, Any] | None = None,
    pieces: int = 1,
) -> CompiledModel:
    """Return the compiled model with its states and adjustable variables found.

    Their bounds become relations. Nothing is substituted yet.

    Args:
        states: The option as the user gave it.
        seen: The information set of each adjustable variable, as a list of entries.
        pieces: How many linear pieces a rule has in each entry.
    """
    if states is None and not seen:
        return compiled
    if decisions := list(compiled.symbols.decisions.values()):
        raise UnsupportedModelError(
            f"{'adaptive' if seen else 'states'}= is for a crisp plan, and {decisions[0].name} is "
            "a fuzzy variable."
        )
    columns = state_columns(model, compiled, states)
    adaptive = adaptive_columns(compiled, seen or {}, columns)
    if not len(dependent := np.union1d(columns, adaptive)):
        return compiled
    program = without_crisp_atoms(compiled.program) if len(adaptive) else compiled.program
    with compiled.naming_errors():
        solved = States.of(program, columns) if len(columns) else None
        varying = adaptive if solved is None else np.append(adaptive, solved.varying(adaptive))
        _require_no_hull(compiled, varying, dependent)
    compiled = replace(compiled, program=program, states=solved)
    compiled = with_bounds_as_relations(model, compiled, dependent, dependent)
    if not seen or not len(adaptive):
        return compiled
    adjustable = _adjustable_variables(compiled, adaptive, seen, pieces, _signs(program))
    _require_linear_entries(compiled, adjustable)
    with compiled.naming_errors():
        _require_linear_rows(adjustable)
    _require_no_copies(compiled, adjustable)
    return replace(compiled, adjustable=adjustable)


def state_columns(model: Any, compiled: CompiledModel, states: Any) -> Ints:
    """Return the sorted columns of the variables that the option `states` names."""
    named = variables_in(model, [] if states is None else states)
    columns = _columns_of(compiled, (var for _, var in named))
    if len(integers := columns[compiled.program.integer[columns]]):
        raise UnsupportedModelError(
            f"states: {compiled.variables[integers[0]].name} is an integer, so it cannot follow "
            "data that vary continuously. Declare it as a real number."
        )
    return columns


def adaptive_columns(compiled: CompiledModel, seen: Mapping[Any, Any], states: Ints) -> Ints:
    """Return the sorted columns of the variables that are keys of `seen`.

    None of them may be an integer, or among the columns `states`.
    """
    columns = _columns_of(compiled, seen)
    if len(both := np.intersect1d(columns, states)):
        raise OptionError(
            f"{compiled.variables[both[0]].name} is in both states= and adaptive=. A state is what "
            "the data leave, as stock is, and an adaptive variable is decided. Keep it in one."
        )
    if len(integers := columns[compiled.program.integer[columns]]):
        raise UnsupportedModelError(
            f"adaptive: {compiled.variables[integers[0]].name} is an integer, which is decided in "
            "advance and cannot follow a rule. Leave it out of adaptive=, or make it a real number."
        )
    return columns


def _columns_of(compiled: CompiledModel, variables: Iterable[Any]) -> Ints:
    """Return the variables' sorted columns. One that is fixed, or that nothing uses, has none."""
    columns = {compiled.symbols.columns.get(id(var), -1) for var in variables}
    return np.array(sorted(column for column in columns if column >= 0), int)


def without_crisp_atoms(program: FuzzyProgram, kept: Any = ()) -> FuzzyProgram:
    """Return `program` with each atom that has only one value folded into the weights.

    Such an entry then does not count as a fuzzy coefficient on a rule. The atoms numbered `kept`
    stay as they are.
    """
    sides, corners = program.sides, program.atoms.corners
    is_crisp = (sides.atom > 0) & (corners[:, 0] == corners[:, 3])[sides.atom]
    is_crisp &= ~np.isin(sides.atom, kept)
    if not is_crisp.any():
        return program
    numbers = sides.only(is_crisp).at(corners[:, 0])
    return replace(program, sides=sides.only(~is_crisp).plus(numbers))


def with_bounds_as_relations(
    model: Any, compiled: CompiledModel, lower: Ints, upper: Ints
) -> CompiledModel:
    """Turn the lower bounds of the columns `lower`, and the upper ones of `upper`, into relations.

    Each finite one gets an origin and counts as a fuzzy bound, so that it can take a treatment.
    """
    program, contents = compiled.program, contents_of(model)
    origins, fuzzy_bounds = list(compiled.origins), dict(compiled.fuzzy_bounds)
    box = np.array([program.lower, program.upper])
    is_moved = np.zeros(box.shape, bool)
    is_moved[0, lower] = is_moved[1, upper] = True
    columns, ends = np.nonzero((is_moved & np.isfinite(box)).T)
    for column, end in zip(columns.tolist(), ends.tolist(), strict=True):
        fuzzy_bounds[len(origins)] = end, contents.bounds(compiled.variables[column])[end]
        origins.append(compiled.variables[column])
    terms = np.append(program.terms.first_variable + columns, 0 * columns)
    weights = np.append(np.ones(len(columns)), box[ends, columns])
    sides = Summands.crisp(np.arange(len(terms)), terms, weights)
    origin = np.arange(len(compiled.origins), len(origins))
    program = program.with_relations(sides, 2 * ends - 1, origin)
    box = np.where(is_moved, [[-np.inf], [np.inf]], box)
    program = replace(program, lower=box[0], upper=box[1])
    return replace(compiled, program=program, origins=origins, fuzzy_bounds=fuzzy_bounds)


def with_centred_states(compiled: CompiledModel, ranking: Ranking) -> CompiledModel:
    """Return the compiled model to solve. A state's column is its rank, or with rules its mean.

    A state that follows a rule stays as it is, and the rules' own reduction finds its deviation.
    """
    program, states = compiled.program, compiled.states_without_rules
    if states is None:
        return compiled
    with compiled.naming_errors():
        if compiled.adjustable is None:
            ranked = partial(coefficients_ranked, program, ranking=ranking)
            return replace(compiled, program=centred(program, states, ranked, is_mean=False))
        means = Expectations(Basis(program.atoms)).means
        program = centred(program, states, lambda sides: sides.at(means(sides.atom)), is_mean=True)
    return _with_program(compiled, program)


def eliminated(compiled: CompiledModel, which: Ints, objectives: bool = False) -> CompiledModel:
    """Substitute for the states that follow no rule, in terms of the data and the decisions.

    That is done in the relations `which`, and in the `objectives` if that is set.
    """
    if (states := compiled.states_without_rules) is None:
        return compiled
    program, change = compiled.program, states.substitution(compiled.program.terms)
    sides = program.sides_of(np.setdiff1d(which, states.equalities))
    sides = np.append(sides, np.arange(len(program.senses) if objectives else 0))
    with compiled.naming_errors():
        return _with_program(compiled, substituted(program, sides, change, change))


def _with_program(compiled: CompiledModel, program: FuzzyProgram) -> CompiledModel:
    """Return the compiled model with another program, which its adjustable variables get too."""
    adjustable = compiled.adjustable and replace(compiled.adjustable, program=program)
    return replace(compiled, program=program, adjustable=adjustable)


def _adjustable_variables(
    compiled: CompiledModel, columns: Ints, seen: Mapping[Any, Any], pieces: int, signs: Ints
) -> AdjustableVariables:
    """Build the `AdjustableVariables` of `columns`, with an observation for each entry seen.

    An entry that is crisp, or that the model does not use, is no observation. Only the states that
    depend on these variables are kept with them.

    Args:
        seen: A map from each variable to the list of the entries that it sees.
        pieces: How many linear pieces a rule has in each entry.
        signs: For each variable of the program: 1 if it is ≥ 0, −1 if it is ≤ 0, and else 0.
    """
    program, states = compiled.program, compiled.states
    if states is not None:
        follows = states.follow(columns)
        states = states.only(follows) if follows.any() else None
    # Entry k is atom k. After the atoms come the computed entries that some variable observes.
    atoms = np.arange(len(compiled.symbols.entries))
    computed = program.sides.gathered(np.array([side for _, side in compiled.watched], int))
    computed = replace(computed, owner=len(atoms) + computed.owner)
    observable = Summands.joined([Summands(atoms, 0 * atoms, atoms, np.ones(len(atoms))), computed])
    numbers = compiled.watched_numbers | compiled.symbols.atoms
    fuzzy = set(observable.owner[Basis(program.atoms).spreads[observable.atom] > 0].tolist())
    pairs = [
        (place, number)
        for place, column in enumerate(columns.tolist())
        for entry in seen[compiled.variables[column]]
        if (number := numbers.get(id(entry))) in fuzzy
    ]
    variable, entry = np.array(pairs, int).reshape(-1, 2).T
    return AdjustableVariables(
        program, program, states, columns, variable, entry, observable, pieces, signs
    )


def _signs(program: FuzzyProgram) -> Ints:
    """Return 1 for each variable that crisp rows and bounds keep ≥ 0, −1 if ≤ 0, and else 0."""
    which = np.flatnonzero(~program.fuzzy_relations())
    which = which[~np.isin(program.relations.origin[which], program.conditional)]
    rows = program.differences(which).matrix(len(which), len(program.terms))
    crisp = CrispProgram.of_variables(program.terms, program.lower, program.upper, program.integer)
    crisp = crisp.with_comparisons(rows, program.relations.sense[which], which)
    lower, upper = tightened_box(crisp)
    return np.where(lower >= 0, 1, np.where(upper <= 0, -1, 0))


def _require_no_hull(compiled: CompiledModel, varying: Ints, dependent: Ints) -> None:
    """Refuse a variable of the columns `varying` that `gdp.hull` has written as a sum of copies.

    The copies would be decided in advance, unless they are all among the `dependent` columns.
    """
    program, relations = compiled.program, compiled.program.relations
    has_one = program.relations_with(program.terms.have(varying, program.sides.term))
    for k in np.flatnonzero(has_one & (relations.sense == 0)).tolist():
        if is_disaggregation(compiled.origins[relations.origin[k]]):
            columns = program.terms.columns_of(program.differences(np.array([k])).term)
            if not np.isin(columns, dependent).all():
                raise Unsupported(_HULL, columns=np.intersect1d(columns, varying).tolist())


def _require_linear_entries(compiled: CompiledModel, adjustable: AdjustableVariables) -> None:
    """Refuse an observation of a computed entry, unless that is a sum and the rules are affine.

    A computed entry is one that is an expression in other entries. They are numbered after the
    model's own.
    """
    observed, formulas = adjustable.observed, list(compiled.program.atoms.formulas)
    is_nonlinear = observed.has(np.isin(observed.atom, formulas), len(adjustable.entry))
    is_computed = adjustable.entry >= len(compiled.symbols.entries)
    if len(faults := np.flatnonzero(is_computed & (is_nonlinear | (adjustable.pieces > 1)))):
        k = faults[adjustable.entry[faults].argmin()]
        var = compiled.variables[adjustable.columns[adjustable.variable[k]]]
        entry = compiled.observed(adjustable.entry[k])
        sources = ", ".join(leaf.name for leaf in nodes.leaves(entry, nodes.FUZZY))
        raise UnsupportedModelError(
            f"adaptive: {var.name} sees {entry.name}, which is computed from {sources}. A rule can "
            "see such an entry only if it is a sum of others, and with pieces=1. Let it see those "
            "instead."
        )


def _require_linear_rows(adjustable: AdjustableVariables) -> None:
    """Refuse a use of a rule that has no robust counterpart here.

    A dependent variable may not stand in a function, a row's product, an SOS constraint or a root.
    Nor may the objective, or a row with a rule, have fuzzy data inside a function.
    """
    program, dependent = adjustable.program, adjustable.dependent
    sides, terms, relations = program.sides, program.terms, program.relations
    origin = np.full(len(program.ends), -1)  # of each side
    origin[relations.body], origin[relations.limit] = relations.origin, relations.origin
    is_objective = sides.owner < len(program.senses)
    in_rule_row = np.isin(sides.owner, program.sides_of(np.flatnonzero(adjustable.relations)))
    is_nonlinear = terms.nonlinear_in(dependent)[sides.term]
    is_inside = is_function(terms)[sides.term]
    faults = {
        _INSIDE: is_nonlinear & is_inside,
        _PRODUCT: is_nonlinear & ~is_objective,
        _DATA_INSIDE: (is_objective | in_rule_row) & program.fuzzy_terms[sides.term],
    }
    for reason, where in faults.items():
        if where.any():
            k = where.argmax()
            columns = np.intersect1d(terms.columns_of(sides.term[[k]]), dependent).tolist()
            term = int(sides.term[k]) - terms.first_nonlinear if is_inside[k] else None
            raise Unsupported(reason, int(origin[sides.owner[k]]), term, columns)
    limited = [j for _, members in program.ordered_sets for j in members]
    limited += [j for root in program.roots for j in root.columns]
    if columns := np.intersect1d(limited, dependent).astype(int).tolist():
        reason = "adaptive: {variables} follows a rule, so it cannot be in an SOS constraint or "
        raise Unsupported(reason + "under a root. Leave it out of adaptive=.", columns=columns)


def _require_no_copies(compiled: CompiledModel, adjustable: AdjustableVariables) -> None:
    """Refuse a rule in a row of a disjunct that `fuzzy.rank` has already made crisp.

    That transformation writes crisp copies of such a row, which would not follow the rule.
    """
    dependent = {id(compiled.variables[column]) for column in adjustable.dependent.tolist()}
    for row, _, _ in copied_rows(compiled.model):
        if used := [var for var in nodes.leaves(row.expr, nodes.VARIABLE) if id(var) in dependent]:
            raise _in_a_disjunct(row.name, used[0].name)


def _in_a_disjunct(row: str, variable: str) -> UnsupportedModelError:
    """Return the error for a disjunct's `row` that has a `variable` with a rule, by their names."""
    return UnsupportedModelError(
        f'{row} lies in a disjunct and has {variable}, which follows a rule, so "fuzzy.rank" must '
        'not make it crisp. Leave "fuzzy.rank" out, give "gdp.bigm" a bigM=, and then solve.'
    )


def require_no_rule_in_disjuncts(compiled: CompiledModel) -> None:
    """Refuse a rule in a row of a disjunct, before `fuzzy.rank` makes that crisp.

    The copies of such a row would keep slopes that a later solve does not have.
    """
    program, adjustable = compiled.program, compiled.adjustable
    if adjustable is None:
        return
    is_conditional = np.isin(program.relations.origin, program.conditional)
    has_rule = program.relations_with(adjustable.in_summands(program, program.sides))
    if len(which := np.flatnonzero(has_rule & is_conditional)):
        columns = program.terms.columns_of(program.differences(which[:1]).term)
        if len(dependent := np.intersect1d(columns, adjustable.dependent)):
            name = compiled.names.of_origin(program.relations.origin[which[0]])
            raise _in_a_disjunct(name, compiled.variables[dependent[0]].name)

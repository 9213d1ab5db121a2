"""From the option `constraints` to a treatment for each relation.

A treatment's level or budget may be a component of the model, and is read when a call begins.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.arrays import Mask
from pyomo_fuzzy.counterparts.constraints import TreatmentGroups
from pyomo_fuzzy.errors import FuzzyDataError, OptionError
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import expanded_copies
from pyomo_fuzzy.modeling.maps import Finder
from pyomo_fuzzy.modeling.references import is_reference, lies_in, referent
from pyomo_fuzzy.numbers.base import fraction
from pyomo_fuzzy.numbers.rankings import as_ranking
from pyomo_fuzzy.programs.treatments import (
    EndPoints,
    Graded,
    Lexicographic,
    Necessity,
    Soft,
    Treatment,
    VariableLevel,
    checked_budget,
    settings_of,
    with_settings,
)


def parts_in_model(*options: Any) -> Iterator[Any]:
    """The levels and budgets that are components, in the values of some options."""
    for option in options:
        for treatment in option.values() if isinstance(option, Mapping) else [option]:
            if isinstance(treatment, Graded):
                yield from map(referent, treatment.parts_in_model().values())


def level_variables(model: Any, *options: Any) -> list[Any]:
    """The variables that are levels in these option values, which the solve is to choose.

    They have to be read with the model, even if none of its rows uses them.
    """
    levels = [part for part in parts_in_model(*options) if _is_free(part)]
    for var in levels:
        if var.model() is not model.model():
            raise OptionError(f"The level {var.name} belongs to another model.")
    return levels


def as_read(treatment: Any, compiled: CompiledModel | None = None) -> Any:
    """`treatment`, with a number for each `Param` in it, and a `VariableLevel` for a free `Var`.

    That has the variable's column in `compiled`, or −1 if there is none.
    """
    parts = treatment.parts_in_model() if isinstance(treatment, Graded) else {}
    values = {
        name: _read(treatment, name, referent(part), compiled) for name, part in parts.items()
    }
    return with_settings(treatment, **values)


def _is_free(part: Any) -> bool:
    """Whether `part` is a single variable that is not fixed."""
    return not part.is_indexed() and nodes.kind_of(part) == nodes.VARIABLE and not part.fixed


def _read(treatment: Graded, field: str, part: Any, compiled: CompiledModel | None) -> Any:
    """Return the checked value of the component `part`, a level or budget of `treatment`.

    `field` says which of the two it is. A free `Var` as the level of a `Necessity` becomes a
    `VariableLevel`, with its column in `compiled`, or −1 if that is None.
    """
    what = f"The {field} of {type(treatment).__name__}, {part},"
    if _is_free(part) and field == "level" and isinstance(treatment, Necessity):
        column = -1 if compiled is None else compiled.symbols.columns[id(part)]
        if compiled is not None and column in compiled.dependent_columns:
            raise OptionError(
                f"{what} is chosen in advance. Leave it out of states= and adaptive=."
            )
        return VariableLevel(column, part.name)
    is_number = not part.is_indexed() and getattr(part, "is_numeric_type", bool)()
    if not is_number or not nodes.is_crisp_data(part):
        raise OptionError(
            f"{what} must be a number or one crisp Param. Only the level of Necessity may be a "
            "Var, and then a single one: tie it to others by a constraint."
        )
    if (value := pyo.value(part, exception=False)) is None:
        raise FuzzyDataError(f"{what} has no value.")
    return fraction(value, what) if field == "level" else checked_budget(value, what)


def treatments_for(
    model: Any,
    compiled: CompiledModel,
    ranking: Any,
    constraints: Any,
    defaults: Callable[[Mask, Mask], Iterable[tuple[Any, Treatment]]] = lambda *masks: (),
) -> TreatmentGroups:
    """Return each distinct treatment with the numbers of the relations that get it.

    Args:
        ranking: The treatment of a relation that is given none.
        constraints: The option: one treatment for all, a dict by constraint, or None.
        defaults: Yields pairs (origins, treatment) that overrule both. It is given masks of the
            origins that the user has treated, and of those that a dict names.
    """
    relations = compiled.program.relations
    treatments: list[Treatment] = [ranking]
    chosen = np.zeros(len(compiled.origins), int)  # for each origin, its place in `treatments`
    if isinstance(constraints, Mapping):
        finder = Finder(model)
        for key in constraints:
            _require_treatable(model, key, _component(finder, key), compiled)
        keys = _Keys(model, constraints)
        treatments += keys.treatments
        chosen[:] = [keys.number_of(origin) for origin in compiled.origins]
    elif constraints is not None:
        treatments.append(_as_treatment(constraints))
        chosen[:] = 1
        if isinstance(treatments[1], Soft):  # it softens constraints, and a bound is not one
            treatments[0] = treatments[1].ranking or ranking
            chosen[list(compiled.fuzzy_bounds)] = 0

    is_named = (chosen > 0) & isinstance(constraints, Mapping)
    for origins, treatment in defaults(chosen > 0, is_named):
        chosen[origins] = len(treatments)
        treatments.append(treatment)
    treatments = [as_read(treatment, compiled) for treatment in treatments]
    if compiled.states is not None:  # their equalities are definitions, which nothing may ease
        chosen[relations.origin[compiled.states.equalities]] = 0

    alike: dict[Any, int] = {}  # equal treatments are reduced together
    firsts = [alike.setdefault(settings_of(t), k) for k, t in enumerate(treatments)]
    group = np.array(firsts)[chosen]
    groups = [
        (treatments[k], np.flatnonzero(group[relations.origin] == k)) for k in np.unique(group)
    ]
    decided = compiled.program.fuzzy_var_relations()
    blanket = compiled.program.has_fuzzy_vars and not isinstance(constraints, Mapping)
    for treatment, which in groups:
        if isinstance(treatment, (Graded, Soft)) and (blanket or decided[which].any()):
            raise OptionError(
                f"{type(treatment).__name__} has no meaning for a constraint with fuzzy variables. "
                'Treat it by a ranking, "endpoints" or Lexicographic(criteria).'
            )
        by_several_figures = isinstance(treatment, (Lexicographic, EndPoints))
        origins = set(relations.origin[which].tolist() if by_several_figures else ())
        if bounds := origins & compiled.fuzzy_bounds.keys():
            raise OptionError(
                f"The fuzzy bound {compiled.names.of_origin(min(bounds))} can be treated only by "
                "one figure. Write it as a constraint, or give it a ranking in a dict."
            )
    return groups


def treatment_of(model: Any, constraint: Any, ranking: Any, constraints: Any) -> Treatment:
    """Return the treatment of one `constraint`, where `constraints` is the option `constraints=`.

    If that gives it none, it is the `ranking`.
    """
    if isinstance(constraints, Mapping):
        keys = _Keys(model, constraints)
        return as_read([ranking, *keys.treatments][keys.number_of(constraint)])
    return as_read(ranking if constraints is None else _as_treatment(constraints))


class _Keys:
    """The keys of a dict of treatments, numbered from 1."""

    def __init__(self, model: Any, constraints: Mapping[Any, Any]) -> None:
        """Index the dict `constraints` by the ids of the components that its keys stand for.

        `_named` has the number of a component's own key, and `_referred` those of the References to
        it. `_copies` maps a copy made by expanding a disjunction to its original row.
        """
        self.treatments = [_as_treatment(value) for value in constraints.values()]
        self._named: dict[int, int] = {}
        self._referred: dict[int, list[int]] = {}
        self._copies: dict[int, Any] = {}
        finder = Finder(model)
        for number, key in enumerate(constraints, 1):
            component = _component(finder, key)
            if is_reference(component):
                for member in component.values():
                    self._referred.setdefault(id(member), []).append(number)
            else:
                self._named[id(component)] = number
            self._copies |= {id(copy): row for row, copy in expanded_copies(component)}

    def number_of(self, member: Any) -> int:
        """The number of the key that treats a constraint or variable; 0 if there is none.

        Its own key goes first, then a `Reference` to it, and then its container.
        """
        if id(member) in self._named:
            return self._named[id(member)]
        if id(member) in self._copies:
            return self.number_of(self._copies[id(member)])
        if id(member) not in self._referred:
            return self._named.get(id(member.parent_component()), 0)
        first, *others = self._referred[id(member)]
        if len({settings_of(as_read(self.treatments[k - 1])) for k in (first, *others)}) > 1:
            raise OptionError(
                f"constraints: two References give {member.name} different treatments. "
                "Add a key for that member, with the one that it is to have."
            )
        return first


def _as_treatment(value: Any) -> Treatment:
    """The treatment that a value of `constraints` stands for. A name or function is a ranking."""
    if isinstance(value, (Graded, Soft, Lexicographic)):
        return value
    if isinstance(value, str) and value == "endpoints":
        return EndPoints()
    try:
        return as_ranking(value)
    except OptionError as error:
        raise OptionError(
            f"constraints: {error} A constraint also takes Possibility(level), Necessity(level), "
            "Credibility(level), Feasibility(level), Soft(tolerance), Lexicographic(criteria) or "
            '"endpoints".'
        ) from None


def _component(finder: Finder, key: Any) -> Any:
    """The component that a key of `constraints` names or refers to; None for an unknown name."""
    return finder.find(key) if isinstance(key, str) else referent(key)


def _require_treatable(model: Any, key: Any, component: Any, compiled: CompiledModel) -> None:
    """Refuse a `key` of `constraints=` unless it is a constraint or has a fuzzy bound.

    `component` is what the key names. For a `Reference`, one such member is enough.
    """

    def is_treatable(component: Any) -> bool:
        """Whether `component` is a constraint of `model`, or gives rise to a compiled relation."""
        if getattr(component, "ctype", None) is pyo.Constraint and lies_in(component, model):
            return True
        return id(component) in compiled.origin_ids

    members = list(component.values()) if is_reference(component) else [component]
    if members and not any(map(is_treatable, members)):
        raise OptionError(
            f"constraints: the key {getattr(key, 'name', key)!r} is not a constraint of this "
            "model. Use a constraint, a member of one, its name or a Reference, or a variable "
            "with a fuzzy bound."
        )


def replaced_origins(
    written: CompiledModel, compiled: CompiledModel, groups: TreatmentGroups
) -> set[int]:
    """Return the origins that the reduction changes: soft ones, and those that vary with data.

    The equalities that define states are among them.

    Args:
        written: The model as it was read.
        compiled: The same, with its states and adaptive variables prepared.
        groups: Pairs of a treatment and the numbers of its relations.
    """
    changed = compiled.varying_relations()
    changed[: len(written.program.relations)] |= written.program.fuzzy_relations()
    for treatment, which in groups:
        changed[which] |= isinstance(treatment, Soft)
    if compiled.states is not None:
        changed[compiled.states.equalities] = True
    return set(compiled.program.relations.origin[changed].tolist())

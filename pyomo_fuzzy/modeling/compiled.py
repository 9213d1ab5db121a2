"""A model that has been read: its program as arrays, and the way back to the user's components."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, Mask
from pyomo_fuzzy.errors import (
    ModelError,
    Unsupported,
    UnsupportedModelError,
    first_names,
)
from pyomo_fuzzy.modeling.expansion import shortened
from pyomo_fuzzy.modeling.maps import ByComponent
from pyomo_fuzzy.modeling.references import declared_order
from pyomo_fuzzy.modeling.symbol_table import Monomial, SymbolTable
from pyomo_fuzzy.numbers.kinds import Triangular
from pyomo_fuzzy.programs.crisp import ADDED
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram
from pyomo_fuzzy.programs.terms import Terms

if TYPE_CHECKING:
    from pyomo_fuzzy.adjustable.rules import AdjustableVariables
    from pyomo_fuzzy.adjustable.states import States


@dataclass(frozen=True, eq=False)
class ModelNames:
    """The user's components behind the columns and rows of a program.

    Attributes:
        model: The top block, which every component needs alive in order to have a name.
        variables: The variable of each column.
        order: The columns of the user's variables, in the order of their declaration.
        decisions: The `FuzzyVar` members, each of which has three of the `variables`.
        origins: As in `CompiledModel`. So is `fuzzy_bounds`.
    """

    model: Any
    objectives: Sequence[Any]
    variables: list[Any]
    order: Sequence[int]
    decisions: list[Any]
    origins: Sequence[Any]
    fuzzy_bounds: dict[int, tuple[int, Any]]

    def of_origin(self, origin: int) -> str:
        """The name of a constraint, or of a fuzzy bound as in "x.ub".

        `origins` has the constraint or the variable behind each `origin`. `fuzzy_bounds` has, for
        that of a bound, 0 for lower or 1 for upper, and the bound.
        """
        name = self.origins[origin].name
        if origin in self.fuzzy_bounds:
            return f"{name}.{'ub' if self.fuzzy_bounds[origin][0] else 'lb'}"
        return name

    def by_variable(self, values: Floats) -> ByComponent:
        """Map each of the user's variables to its element of `values`, which is by column.

        `order` has their columns in the order of declaration. Any past the end are left out.
        """
        numbers = (values + 0.0).tolist()
        pairs = ((self.variables[j], numbers[j]) for j in self.order if j < len(numbers))
        return ByComponent(pairs, self.model)

    def point(self, x: Floats | None) -> ByComponent:
        """Map each variable to its value in the solution `x`; an empty map if `x` is None.

        A `FuzzyVar` member, of those in `decisions`, gets one triangle in place of its three crisp
        variables.
        """
        if x is None:
            return ByComponent()
        crisp = self.by_variable(x)
        if not self.decisions:
            return crisp
        owners = {id(end): z for z in self.decisions for end in (z.low, z.mode, z.high)}
        point = ByComponent(model=self.model)
        for key in [*(owners.get(id(var), var) for var in crisp), *self.decisions]:
            if key in crisp:
                point[key] = crisp[key]
            elif key not in point:
                values = (crisp.get(end, end.value) for end in (key.low, key.mode, key.high))
                point[key] = Triangular(*sorted(values))
        return point


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """A program, and the Pyomo component behind each of its numbers.

    Attributes:
        origins: The constraints, and then a variable for each fuzzy bound.
        model: The top block, which every component needs alive in order to have a name.
        fuzzy_bounds: For the origin of each fuzzy bound, 0 or 1 for lower or upper, and the bound.
            The bounds of states and of adaptive variables count as fuzzy.
        states: The variables that follow the data, if there are any.
        adjustable: The variables that follow rules, if there are any.
        watched: Entries that were read for their own sake, each with its side.
        scratch: A block of components that were read with the model, and are not the user's.
        ordered_sets: The SOS constraints that binaries of the program stand for.
        fixed: Each variable that was fixed, with its value then.
    """

    program: FuzzyProgram
    objectives: Sequence[Any]
    origins: Sequence[Any]
    fuzzy_bounds: dict[int, tuple[int, Any]]
    symbols: SymbolTable
    model: Any
    states: States | None = None
    adjustable: AdjustableVariables | None = None
    watched: Sequence[tuple[Any, int]] = ()
    scratch: Any = None
    ordered_sets: Sequence[Any] = ()
    fixed: Sequence[tuple[Any, float]] = ()

    @property
    def variables(self) -> list[Any]:
        return self.symbols.variables

    @cached_property
    def dependent_columns(self) -> set[int]:
        """The columns of the variables that depend on the data: states, and adaptive variables."""
        return {j for part in (self.states, self.adjustable) if part for j in part.columns.tolist()}

    @cached_property
    def states_without_rules(self) -> States | None:
        """The states whose values depend on no decision rule; None if the model has no states.

        `adjustable.dependent` has the columns of the adaptive variables and of the states that
        depend on them.
        """
        dependent: Any = [] if self.adjustable is None else self.adjustable.dependent
        return self.states and self.states.only(~np.isin(self.states.columns, dependent))

    def varying_relations(self) -> Mask:
        """Which relations vary with the data: by a fuzzy term, or by an adaptive variable."""
        fuzzy = self.program.fuzzy_relations()
        return fuzzy if self.adjustable is None else fuzzy | self.adjustable.relations

    def varying_sides(self) -> Ints:
        """Return the numbers of the sides with fuzzy data, a fuzzy variable or a decision rule."""
        program, sides = self.program, self.program.fuzzy_sides()
        if self.adjustable is None:
            return sides
        has_rule = self.adjustable.in_summands(program, program.sides)
        return np.union1d(sides, program.sides.owner[has_rule])

    @property
    def dual_program(self) -> FuzzyProgram:
        """The program whose relations a solution's duals belong to."""
        return self.program if self.adjustable is None else self.adjustable.written

    def with_terms_of_states(self, terms: Ints) -> Ints:
        """Return the term numbers `terms`, and those in the definitions of states with rules.

        Such a state depends on an adaptive variable, and is replaced by its definition.
        """
        if self.adjustable is None or self.adjustable.states is None:
            return terms
        return np.append(terms, self.adjustable.states.substitution(self.program.terms).values.term)

    def observed(self, number: int) -> Any:
        """Return the `FuzzyParam` entry that a decision rule observes under this `number`.

        The atoms' entries come first. Then come the `watched` entries, which are computed from
        others and so are no atoms.
        """
        entries = self.symbols.entries
        return entries[number] if number < len(entries) else self.watched[number - len(entries)][0]

    @property
    def watched_numbers(self) -> dict[int, int]:
        """The number under which a rule observes each `watched` entry, by the entry's id.

        Those entries are no atoms, and are numbered after the atoms.
        """
        return {
            id(entry): k for k, (entry, _) in enumerate(self.watched, len(self.symbols.entries))
        }

    @cached_property
    def names(self) -> ModelNames:
        """The user's components behind the columns and rows, which is what a result keeps.

        The variables are put in their order of declaration, without the library's scratch ones.
        """
        symbols = self.symbols
        if len(symbols.order) != len(self.variables):
            symbols.order = declared_order(self.variables, self.model)
        return ModelNames(
            model=self.model,
            objectives=self.objectives,
            variables=self.variables,
            order=[j for j in symbols.order if self.is_own(self.variables[j])],
            decisions=list(symbols.decisions.values()),
            origins=self.origins,
            fuzzy_bounds=self.fuzzy_bounds,
        )

    def values(self) -> Floats:
        """The variables' current values; NaN where there is none."""
        return np.array([var.value for var in self.variables], float)

    def known_values(self, columns: Iterable[int]) -> Floats:
        """Return all variables' values, NaN for none. Raise if one of `columns` has none."""
        x = self.values()
        if lacking := [column for column in columns if np.isnan(x[column])]:
            name = self.variables[lacking[0]].name
            raise ModelError(f"{name} has no value. Solve the model first, or give it one.")
        return x

    @cached_property
    def origin_ids(self) -> set[int]:
        """The ids of the origins and of their containers."""
        return {id(part) for origin in self.origins for part in (origin, origin.parent_component())}

    @cached_property
    def _monomials(self) -> list[Monomial]:
        return list(self.symbols.nonlinear)

    def nonlinear_term(self, number: int, terms: Terms, variables: Sequence[Any]) -> Any:
        """Nonlinear term `number` of `terms`, as a Pyomo expression in `variables`.

        Both may go on past the model's own, with what a reduction has added.

        The model's own terms come first, and are rebuilt from `_monomials`, the products of factors
        that the reader found. An added one is rebuilt from its formula.
        """
        if number < len(self._monomials):
            return self.symbols.expression(self._monomials[number])
        term: Any = terms.nonlinear[number]
        return self.symbols.as_expression(term.node, variables)

    def is_own(self, component: Any) -> bool:
        """Whether `component` is the user's, and not on the `scratch` block."""
        return self.scratch is None or component.model() is not self.scratch

    def explain(self, refusal: Unsupported, terms: Terms | None = None) -> str:
        """Return the message of a `refusal`, with the user's names in place of its numbers.

        `terms` are those of the crisp program, if the engine refused that. The origin `ADDED` is
        then a row that the reduction added, and otherwise the objective. Variables and terms that
        the reduction added have no names, and are described in words.
        """
        if refusal.origin == ADDED and terms is not None:
            place = "A row that stands for a best or worst case of the fuzzy data"
        elif refusal.origin in (None, ADDED):
            is_named = all(hasattr(goal, "sense") for goal in self.objectives)
            names = ", ".join(goal.name for goal in self.objectives) if is_named else ""
            place = f"The objective {names}" if is_named else "The expression"
        else:
            place = f"The constraint {self.names.of_origin(refusal.origin)}"
        terms, number = terms or self.program.terms, refusal.term
        term = "for its best or worst data"
        if number is not None and number < len(terms.nonlinear):
            is_in_model = all(j < len(self.variables) for j in terms.nonlinear[number].columns)
            term = (
                shortened(self.nonlinear_term(number, terms, self.variables))
                if is_in_model
                else term
            )
        variables = [self.variables[j] for j in refusal.columns if j < len(self.variables)]
        entries = [self.symbols.entries[atom] for atom in refusal.entries]
        named = first_names(variables) or "the variables in a worst case of the data"
        return refusal.reason.format(
            place=place, term=term, variables=named, entries=first_names(entries)
        )

    @contextmanager
    def naming_errors(self, terms: Terms | None = None) -> Iterator[None]:
        """Inside this, an `Unsupported` becomes an `UnsupportedModelError` in the user's names.

        `terms` are those of the crisp program, if it is the engine that may refuse.
        """
        try:
            yield
        except Unsupported as refusal:
            raise UnsupportedModelError(self.explain(refusal, terms)) from None

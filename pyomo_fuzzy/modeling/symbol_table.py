"""Numbers for the variables, fuzzy quantities and nonlinear terms of a model."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.visitor import replace_expressions

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.backends.pyomo_solver import PYOMO_FUNCTIONS
from pyomo_fuzzy.errors import FuzzyDataError, ModelError
from pyomo_fuzzy.formulas.nodes import Node, Product, Total, call, evaluate, occurrences, product
from pyomo_fuzzy.modeling import internals, nodes
from pyomo_fuzzy.modeling.nodes import Definition
from pyomo_fuzzy.numbers.arithmetic import Formula
from pyomo_fuzzy.numbers.atoms import ONE, Atoms
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.programs.terms import (
    Curve,
    FuzzyTerm,
    Kind,
    NonlinearTerm,
    Opaque,
    Smooth,
    as_term,
)

Monomial = tuple[tuple[Any, Any], ...]
"""Π base^exponent. A crisp base is a column, or ~k for `SymbolTable.bases[k]`."""

FIXED = -1
_PLAIN = (int, float, np.float64, np.int64)


class Base(NamedTuple):
    """A function of one linear form, with `Kind.POWER` standing for the form itself."""

    kind: Kind
    columns: tuple[int, ...]
    weights: tuple[float, ...]
    offset: float


class SymbolTable:
    """Numbers a model's variables, atoms and nonlinear factors in order of first appearance.

    Attributes:
        whole_squares: Whether every square of a crisp sum is kept as one term.
        variables: The variable of each column. `columns` maps a variable's id to its column.
        numbers: The fuzzy number of each atom. Atom 0 is the constant 1.
        entries: The `FuzzyParam` entry of each atom; None for a product.
        atoms: The atom of an entry, by its id, and of a product, by its monomial.
        formulas: The product of entries behind each atom that is not itself an entry.
        bases: The crisp factors that are not variables. The k-th has the number ~k.
        decisions: The `FuzzyVar` entries among the bases, by their numbers.
        nonlinear: The number of each nonlinear term, by its monomial.
    """

    def __init__(self, whole_squares: bool) -> None:
        """Start with no variable, and with atom 0, the crisp 1, as the only atom.

        `whole_squares` says whether each square of a crisp sum is kept as one term.
        """
        self.whole_squares = whole_squares
        self.has_squared_sums = False  # whether a square of several variables was multiplied out
        self.decisions: dict[int, Any] = {}
        self.variables: list[Any] = []
        self.columns: dict[int, int] = {}
        self.numbers: list[FuzzyNumber] = [ONE]
        self.entries: list[Any] = [None]
        self.atoms: dict[Any, int] = {}
        self.formulas: dict[int, Product] = {}
        self.bases: list[Any] = []
        self.nonlinear: dict[Monomial, int] = {}
        self.roots: dict[int, None] = {}  # the bases of which a root was taken
        self._base_numbers: dict[Any, int] = {}
        self.order: list[int] = []  # the columns as they were declared, once that is asked for

    def column(self, var: Any) -> int:
        """Return a variable's column, a new one at its first use; `FIXED` if it is fixed."""
        if id(var) not in self.columns:
            if var.fixed and var.value is None:
                name = var.name
                raise ModelError(f"{name} is fixed but has no value. Use {name}.fix(value).")
            self.columns[id(var)] = FIXED if var.fixed else len(self.variables)
            if not var.fixed:
                self.variables.append(var)
        return self.columns[id(var)]

    def bounds(self, column: int) -> tuple[float, float]:
        """Return a column's bounds where they are plain numbers, and ∓inf where they are not."""
        low, high = internals.raw_bounds(self.variables[column])
        return (
            float(low) if type(low) in _PLAIN else -math.inf,
            float(high) if type(high) in _PLAIN else math.inf,
        )

    def entry(self, entry: Any) -> int:
        """Return the atom number of a `FuzzyParam` entry, giving it the next one if it is new.

        It is 0 if the entry holds a `Definition`: an expression, which is to be read in its place.
        """
        atom = self.atoms.get(id(entry))
        if atom is None:
            held = internals.stored(entry)
            if type(held) is Definition:
                return 0
            self.numbers.append(entry.number if held is None else held)  # no value raises
            self.entries.append(entry)
            atom = self.atoms[id(entry)] = len(self.numbers) - 1
        return atom

    def atom(self, monomial: Monomial) -> int:
        """Return the atom number of a product of fuzzy quantities, adding the atom if it is new.

        `monomial` is a tuple of (entry's atom or formula, exponent). The empty product is atom 0,
        and a single entry is its own atom.
        """
        if len(monomial) == 1 and monomial[0][1] == 1 and isinstance(monomial[0][0], int):
            return monomial[0][0]
        if monomial and monomial not in self.atoms:
            formula = Product(monomial)
            try:
                self.numbers.append(Formula(formula, self.numbers))
            except FuzzyDataError as error:
                names = ", ".join(self.entries[atom].name for atom in occurrences(formula))
                raise FuzzyDataError(f"the coefficient made of {names}: {error}") from None
            self.entries.append(None)
            self.atoms[monomial] = len(self.numbers) - 1
            self.formulas[len(self.numbers) - 1] = formula
        return self.atoms[monomial] if monomial else 0

    def times(self, atom: int, entry: Any) -> int:
        """Return the atom for `atom` × `entry` if they are two different plain entries; else 0."""
        other = self.entry(entry)
        if not other or other == atom or atom in self.formulas:
            return 0
        return self.atom(((min(atom, other), 1), (max(atom, other), 1)))

    def base(self, base: Any) -> int:
        """Return the number ~k of a crisp factor that is no variable, adding it if it is new.

        The factor is a function of a linear form (`Base`) or a formula (`Smooth`), which go by
        value; or a Pyomo expression or fuzzy variable, which go by identity.
        """
        key = base if isinstance(base, (Base, Smooth)) else id(base)
        if key not in self._base_numbers:
            self._base_numbers[key] = ~len(self.bases)
            self.bases.append(base)
        return self._base_numbers[key]

    def decision(self, entry: Any) -> int:
        """Return a `FuzzyVar` entry's number as a factor, and give columns to its three ends."""
        number = self.base(entry)
        self.decisions[number] = entry
        for end in (entry.low, entry.mode, entry.high):
            self.column(end)
        return number

    def has_fuzzy_var(self, monomial: Monomial) -> bool:
        """Whether a monomial has a fuzzy variable in it."""
        return any(base in self.decisions for base, _ in monomial)

    def open(self, entry: Any) -> int:
        """Return a new atom for a crisp parameter entry. It holds 1 until it is given a value."""
        self.numbers.append(ONE)
        self.entries.append(entry)
        return self.atoms.setdefault(id(entry), len(self.numbers) - 1)

    def cancelled_roots(self) -> list[Curve]:
        """List the roots of linear forms that have cancelled. √x·√x is x, and still needs x ≥ 0.

        `roots` has each factor of which a root was taken. It has cancelled if no monomial in
        `nonlinear` still has it with a fractional power.
        """
        kept = {base for monomial in self.nonlinear for base, power in monomial if power % 1}
        roots = (self.term(((base, 0.5),)) for base in self.roots if base not in kept)
        return [root for root in roots if isinstance(root, Curve) and root.has_edge]

    def as_atoms(self) -> Atoms:
        return Atoms(self.numbers, self.formulas)

    def expression(self, monomial: Monomial) -> Any:
        """Return a crisp monomial, a tuple of (factor's number, exponent), as a Pyomo expression.

        A number ≥ 0 is a variable's column. ~k is bases[k]: a linear form or its exp or log
        (`Base`), a formula (`Smooth`), or a Pyomo component or expression.
        """
        factors = []
        for number, exponent in monomial:
            base = self.variables[number] if number >= 0 else self.bases[~number]
            if isinstance(base, Base):
                pairs = zip(base.weights, base.columns, strict=True)
                form = sum(weight * self.variables[j] for weight, j in pairs) + base.offset
                base = {Kind.EXP: pyo.exp, Kind.LOG: pyo.log}.get(base.kind, lambda y: y)(form)
            elif isinstance(base, Smooth):
                base = self.as_expression(base.node, self.variables)
            factors.append(base**exponent)
        return math.prod(factors)

    def as_expression(self, node: Node, variables: Sequence[Any]) -> Any:
        """A formula in the variables and entries as a Pyomo expression."""
        leaves = {k: variables[k] if k >= 0 else self.entries[~k] for k in occurrences(node)}
        return evaluate(node, leaves, PYOMO_FUNCTIONS)

    def _formula(self, number: int) -> Node | None:
        """Return the factor with this `number` as a formula; None if it has none.

        A number ≥ 0 is a variable's column. ~k is bases[k]: a linear form or its exp or log
        (`Base`), a formula (`Smooth`), or a Pyomo expression, which has no formula.
        """
        base = self.bases[~number] if number < 0 else None
        if isinstance(base, Base):
            form = Total(tuple(zip(base.columns, base.weights, strict=True)), base.offset)
            return form if base.kind == Kind.POWER else call(base.kind.name.lower(), form)
        return number if number >= 0 else base.node if isinstance(base, Smooth) else None

    def term(self, monomial: Monomial) -> NonlinearTerm:
        """Return the nonlinear term for a crisp monomial of any other shape than x or x·y.

        A function of one linear form is a `Curve`. Anything else is a formula if it can be, and is
        otherwise evaluated by Pyomo.

        A monomial is a tuple of (factor's number, exponent). A number ≥ 0 is a column, and ~k is
        bases[k], in which a `Base` is a linear form or its exp or log. A formula with fuzzy
        entries, its negative leaves, is a `FuzzyTerm`.
        """
        number, exponent = monomial[0]
        base = None
        if len(monomial) == 1:
            base = Base(Kind.POWER, (number,), (1.0,), 0.0) if number >= 0 else self.bases[~number]
        if isinstance(base, Base) and base.kind == Kind.EXP:
            weights = tuple(exponent * weight for weight in base.weights)
            return Curve(Kind.EXP, 0.0, base.columns, weights, exponent * base.offset)
        if isinstance(base, Base) and (base.kind == Kind.POWER or exponent == 1):
            return Curve(base.kind, float(exponent) if base.kind == Kind.POWER else 0.0, *base[1:])
        factors: list[Any] = [(self._formula(number), exponent) for number, exponent in monomial]
        if all(factor is not None for factor, _ in factors):
            node = product(factors)
            has_entries = len(self.entries) > 1 and min(occurrences(node)) < 0
            return FuzzyTerm(node) if has_entries else as_term(node)
        expression = self.expression(monomial)
        if entries := nodes.leaves(expression, nodes.FUZZY):
            raise ModelError(
                f"A function of {entries[0].name} multiplies an external function or a condition. "
                "Give one of the two a variable of its own."
            )
        variables = [v for v in nodes.leaves(expression, nodes.VARIABLE) if not v.fixed]
        function = PyomoFunction(expression, variables, [self.column(var) for var in variables])
        return Opaque(tuple(function.columns), function.value, function.gradient)


class PyomoFunction:
    """Evaluates a crisp expression on copies of its variables, so that the model's values stay."""

    def __init__(self, expression: Any, variables: list[Any], columns: list[int]) -> None:
        """Rewrite `expression` in private copies of its `variables`.

        `columns` has the place of each of those in the program's vector x.
        """
        self.columns = columns
        self._model = pyo.ConcreteModel()
        self._model.x = pyo.Var(range(len(variables)))
        self._own = list(self._model.x.values())  # the copies; old pickles have this name
        copies = {id(var): copy for var, copy in zip(variables, self._own, strict=True)}
        self._expression = replace_expressions(expression, copies)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self._expression, self._own, self.columns

    def _at(self, x: Floats, compute: Callable[[], Any], size: int) -> Floats:
        """Call `compute` at the point `x`, and return its `size` values; NaN if it fails.

        `_own` are the expression's private variables, which are set from their `columns` of `x`.
        """
        for var, column in zip(self._own, self.columns, strict=True):
            var.value = float(x[column])
        try:
            return np.array(compute(), float).reshape(size)
        except (ArithmeticError, ValueError, TypeError):  # outside the domain
            return np.full(size, np.nan)

    def value(self, x: Floats) -> float:
        """Return the value at `x`, which has all the program's columns; NaN outside the domain."""
        return float(self._at(x, lambda: pyo.value(self._expression, exception=False), 1)[0])

    def gradient(self, x: Floats) -> Floats:
        """Return the derivatives in `columns` at `x`; NaN outside the domain."""
        size = len(self.columns)
        if math.isnan(self.value(x)):
            return np.full(size, np.nan)
        return self._at(x, lambda: differentiate(self._expression, wrt_list=self._own), size)

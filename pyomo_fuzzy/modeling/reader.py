"""Read a Pyomo model, once, into a `FuzzyProgram`.

Expressions become one flat list of summands, with no object per term. Nearly every summand is a
product of numbers, at most two fuzzy entries and at most two variables, perhaps times a sum. Those
are read in one pass from the top, which is the hot path of every call. The rest go through
`expand`.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression

from pyomo_fuzzy.arrays import Ints, has_cents, largest, sums
from pyomo_fuzzy.errors import FuzzyDataError, FuzzyError, ModelError, UnsupportedModelError
from pyomo_fuzzy.modeling import internals, nodes
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import Contents
from pyomo_fuzzy.modeling.expansion import (
    LOPSIDED,
    LopsidedSquare,
    Polynomial,
    add,
    constant,
    crisp_value,
    expand,
    multiply,
    power_of,
    shortened,
)
from pyomo_fuzzy.modeling.nodes import (
    FUZZY,
    NUMBER,
    PARAMETER,
    PRODUCT,
    SUM,
    VARIABLE,
    kind_of,
)
from pyomo_fuzzy.modeling.references import top_of
from pyomo_fuzzy.modeling.symbol_table import FIXED, Monomial, SymbolTable
from pyomo_fuzzy.numbers.atoms import Atoms
from pyomo_fuzzy.programs.fuzzy import NOT_ZERO, ZERO, FuzzyProgram, Relations, Summands
from pyomo_fuzzy.programs.terms import Terms
from pyomo_fuzzy.runtime.deadline import checked

_NONE = -1  # in place of a variable
_NONLINEAR = -2  # in place of the second variable; the first is then the term's number

_FuzzyVarTerms = dict[Monomial, dict[int, float]]
"""For each term with a fuzzy variable, the weight of each atom in its coefficient."""


def read(
    contents: Contents,
    objectives: Sequence[Any],
    to_solve: bool = True,
    also: Sequence[Any] = (),
    open_entry: Any = None,
    watched: Sequence[Any] = (),
    whole_squares: bool = False,
) -> CompiledModel:
    """Compile `objectives` and the constraints in `contents`, with their variables' bounds.

    Args:
        contents: The model's active components, as its author wrote them.
        objectives: Objectives, or bare expressions.
        to_solve: Whether SOS constraints and fixed values are read, and domains checked.
        also: Variables that get a column even if nothing uses them. Of a fixed one, only the fuzzy
            bounds are read.
        open_entry: A crisp parameter to read as an atom, so that it can be given values later.
        watched: Entries to read as sides that belong to no relation.
        whole_squares: Whether to keep every square of a crisp sum as one term. Otherwise that is
            done, in a second pass, only if the model's numbers are so large that squares would lose
            their digits.
    """
    with PauseGC():
        arguments = objectives, to_solve, also, watched
        try:
            return _Reader(contents, open_entry, whole_squares).read(*arguments)
        except LopsidedSquare:
            return _Reader(contents, open_entry, True).read(*arguments)


class _Reader:
    """One pass over a model's relations and bounds. `_Collector` reads their expressions."""

    def __init__(self, contents: Contents, open_entry: Any, whole_squares: bool) -> None:
        """Prepare to read `contents`, a model's active components.

        `open_entry` is a crisp parameter to read as an atom, so that it can be given values later,
        or None. `whole_squares` keeps each square of a crisp sum as one term, not multiplied out.
        """
        self._contents = contents
        self._collector = _Collector(open_entry, whole_squares)
        self._owners: dict[int, Any] = {}  # the component behind each side
        self._relations: list[tuple[int, int, int, int]] = []  # body, limit, sense, origin
        self._origins = list(contents.constraints)
        self._fuzzy_bounds: dict[int, tuple[int, Any]] = {}
        self._domains: dict[int, tuple[float, float, bool]] = {}

    def read(
        self, objectives: Sequence[Any], to_solve: bool, also: Sequence[Any], watched: Sequence[Any]
    ) -> CompiledModel:
        """Read the objectives, constraints and bounds into a program, with the names behind it.

        Args:
            objectives: Objectives, or bare expressions. They become the first sides.
            to_solve: Whether SOS constraints and fixed values are read, and domains checked.
            also: Variables that get a column even if nothing uses them. Of a fixed one, only the
                fuzzy bounds are read.
            watched: Entries to read as sides that belong to no relation.

        Raises:
            LopsidedSquare: If the model's numbers are so large that squares lose their digits when
                multiplied out. It must then be read again with each square as one term.
        """
        symbols = self._collector.symbols
        for objective in objectives:
            self._side(objective, objective)
        for origin, constraint in checked(enumerate(self._contents.constraints)):
            self._constraint(constraint, origin)
        watched = [(entry, self._side(entry, entry)) for entry in watched]
        ends = self._collector.end_sides()
        ordered_sets = self._contents.ordered_sets if to_solve else []
        members = tuple((sos.level, _members(sos, symbols)) for sos in ordered_sets)
        for var in also:
            if symbols.column(var) == FIXED:
                for end, bound in enumerate(self._contents.bounds(var)):
                    if bound is not None and nodes.leaves(bound, FUZZY):
                        self._bound(var, end, bound)
        box = [self._variable(var, to_solve) for var in symbols.variables]
        lower, upper, integer = np.array(box, float).reshape(-1, 3).T

        terms, summands = self._collector.finish()
        if len(faulty := summands.owner[~np.isfinite(summands.weight)]):
            name = _name(self._owners.get(faulty[0], "A term with a fuzzy variable"))
            raise FuzzyDataError(
                f"{name}: a coefficient or constant is nan or infinite. "
                "Check the data that it uses. Infinity means no limit only where it is a whole "
                "bound or a whole side; elsewhere, skip the constraint."
            )
        declared = self._contents.declared(pyo.Var) if to_solve else ()
        fixed = [(var, var.value) for var in declared if var.fixed and var.value is not None]
        atoms = symbols.as_atoms()
        limits = summands.only((summands.term == 0) & (summands.owner >= len(objectives)))
        constants = abs(summands.weight) * (summands.term == 0) * (summands.atom == 0)
        is_round = has_cents(limits.weight[:, None] * atoms.corners[limits.atom])
        program = FuzzyProgram(
            terms,
            atoms,
            summands.merged(),
            tuple(int(getattr(objective, "sense", 1)) for objective in objectives),
            np.pad(ends, ((0, self._collector.count - len(ends)), (0, 0)), constant_values=-1),
            Relations(*np.array(self._relations, int).reshape(-1, 4).T),
            *(lower.copy(), upper.copy(), integer > 0),
            ordered_sets=members,
            roots=tuple(symbols.cancelled_roots()) if to_solve else (),
            conditional=tuple(self._contents.conditional()),
            constant_sizes=sums(summands.owner, constants, self._collector.count),
            has_fixed=any(value % 1 for _, value in fixed),
            has_round_data=bool(is_round.all()),
        )
        if symbols.has_squared_sums and _has_large_numbers(program):
            raise LopsidedSquare
        top = next(map(top_of, self._contents.blocks), None)
        parts = program, objectives, self._origins, self._fuzzy_bounds, symbols, top
        return CompiledModel(*parts, watched=watched, ordered_sets=ordered_sets, fixed=fixed)

    def _side(self, expression: Any, owner: Any) -> int:
        """Read an expression as the next side, and return its number. An error names `owner`."""
        self._owners[self._collector.count] = owner
        try:
            return self._collector.add(expression)
        except FuzzyError as error:
            raise type(error)(f"{_name(owner)}: {error}") from None

    def _constraint(self, constraint: Any, origin: int) -> None:
        """Add a relation for each finite limit of a constraint.

        The body is picked as Pyomo picks it, so that the duals have Pyomo's signs.

        A relation is (body's side, limit's side, sense, `origin`). The sense is 1 for ≤, 0 for =
        and −1 for ≥, and `origin` is the constraint's number.
        """
        relation = constraint.expr
        if isinstance(relation, RangedExpression):
            low, body, high = relation.args
            limits = [(low, -1), (high, 1)]
        elif isinstance(relation, (InequalityExpression, EqualityExpression)):
            body, limit = relation.args
            sense = int(isinstance(relation, InequalityExpression))
            if _may_vary(limit) and not _may_vary(body):
                body, limit, sense = limit, body, -sense
            limits = [(limit, sense)]
        elif relation is None:
            raise ModelError(f"{constraint.name} has no expression.")
        else:  # Constraint.Feasible or Constraint.Infeasible
            body, limits = float(not pyo.value(relation)), [(0.0, 1)]
        side = self._side(body, constraint)
        for limit, sense in limits:
            if limit is not None and not _is_no_limit(limit, sense):
                self._relations.append((side, self._side(limit, constraint), sense, origin))

    def _variable(self, var: Any, to_solve: bool) -> tuple[float, float, bool]:
        """Return a variable's crisp lower and upper bound, and whether it is integer.

        The bounds are its own within its domain's, which `_domains` caches. A fuzzy bound becomes a
        relation instead. With `to_solve`, a domain that no solver takes is refused.
        """
        if id(var.domain) not in self._domains:
            self._domains[id(var.domain)] = _domain(var, to_solve)
        lower, upper, integer = self._domains[id(var.domain)]
        low, high = self._contents.bounds(var)
        if low is not None:
            lower = max(lower, self._bound(var, 0, low))
        if high is not None:
            upper = min(upper, self._bound(var, 1, high))
        return lower, upper, integer

    def _bound(self, var: Any, end: int, bound: Any) -> float:
        """Return the value of a lower (`end` 0) or upper (1) bound.

        A fuzzy bound becomes a relation instead, and the column's bound is then infinite.
        """
        if type(bound) not in (int, float) and nodes.leaves(bound, FUZZY):
            origin = len(self._origins)
            self._origins.append(var)
            self._fuzzy_bounds[origin] = end, bound
            sides = self._side(var, var), self._side(bound, var)
            self._relations.append((*sides, 2 * end - 1, origin))
            return math.inf if end else -math.inf
        try:
            value = bound if type(bound) in (int, float) else crisp_value(bound)
        except FuzzyDataError as error:
            raise FuzzyDataError(f"A bound of {var.name}: {error}") from None
        if math.isnan(value):
            raise FuzzyDataError(f"A bound of {var.name} is nan. Give a number, or None.")
        return value


def _members(sos: Any, symbols: SymbolTable) -> list[int]:
    """List an SOS constraint's columns by weight, with `ZERO` or `NOT_ZERO` for a fixed member."""
    members = []
    for var, _ in sorted(sos.get_items(), key=lambda item: item[1]):
        column = symbols.column(var)
        members.append(column if column != FIXED else NOT_ZERO if var.value else ZERO)
    return members


def _domain(var: Any, to_solve: bool) -> tuple[float, float, bool]:
    """Return the bounds of a variable's domain, and whether that is discrete.

    If the model is read `to_solve` it, a domain other than an interval or a run of integers raises.
    """
    if to_solve and not (var.is_continuous() or var.is_integer() or var.is_binary()):
        raise UnsupportedModelError(
            f"The domain of {var.name} is neither an interval nor a run of integers. "
            "Model the choice among its values with binaries."
        )
    low, high = var.domain.bounds()
    lower, upper = -math.inf if low is None else low, math.inf if high is None else high
    return lower, upper, not var.is_continuous()


def _has_large_numbers(program: FuzzyProgram) -> bool:
    """Whether a bound or a limit lets variables be so large that (x − y)² loses its digits.

    That is a finite bound above `LOPSIDED`, or a relation whose constants exceed `LOPSIDED` times
    its largest coefficients, which count as at most 1. Fuzzy data are taken at their cores.
    """
    sides, atoms = program.sides, abs(program.atoms.cuts(1.0)[0])
    sizes, count = abs(sides.weight) * atoms[sides.atom], len(program.ends)
    limits = sums(sides.owner, sizes * (sides.term == 0), count)
    slopes = largest(sides.owner, sizes * (sides.term > 0), count)
    body, limit = program.relations.body, program.relations.limit
    is_far = limits[body] + limits[limit] > LOPSIDED * np.minimum(slopes[body] + slopes[limit], 1.0)
    bounds = abs(np.append(program.lower, program.upper))
    return bool(is_far.any() or (np.isfinite(bounds) & (bounds > LOPSIDED)).any())


def _name(owner: Any) -> str:
    """Return a component's name, or a bare expression's text, for a message."""
    return owner.name if hasattr(owner, "parent_block") else shortened(owner)


def _may_vary(node: Any) -> bool:
    return hasattr(node, "is_potentially_variable") and node.is_potentially_variable()


def _is_no_limit(limit: Any, sense: int) -> bool:
    """Whether `limit` is inf for ≤ (`sense` 1) or −inf for ≥ (−1), and so limits nothing."""
    kind = kind_of(limit)
    if kind == NUMBER:
        return limit == sense * math.inf
    if kind == FUZZY and not nodes.definition_of(limit):  # the commonest fuzzy limit
        return False
    if _may_vary(limit) or nodes.leaves(limit, FUZZY):
        return False
    return pyo.value(limit, exception=False) == sense * math.inf


class _Collector:
    """Collects the summands of all sides in one list, five numbers each.

    Those are the weight, the atom, two columns, and the side.

    Attributes:
        count: The number of sides so far.
    """

    def __init__(self, open_entry: Any, whole_squares: bool) -> None:
        """Start with no sides. `_flat` gets (weight, atom, column, column, side) for each summand.

        `open_entry` is a parameter or None. A crisp one gets the atom `_open`, so that it can be
        given values later. `whole_squares` keeps each square of a crisp sum as one term.
        """
        self.symbols = SymbolTable(whole_squares)
        self.count = 0
        self._flat: list[float] = []
        self._fuzzy_var_terms: dict[int, _FuzzyVarTerms] = {}
        crisp = open_entry is not None and kind_of(open_entry) == PARAMETER
        self._open_entry = open_entry
        self._open = self.symbols.open(open_entry) if crisp else 0  # its atom

    def add(self, root: Any) -> int:
        """Read an expression as the next side, and return that side's number.

        Each summand's factors are folded into a weight, an atom and the columns i and j. One factor
        may be a sum, which is queued with those as its multiplier. A summand of any other shape
        breaks out of the loop, and is multiplied out in full.

        `flat` gets (weight, atom, i, j, side) for each summand, with `_NONE` for a column that it
        lacks. `entry` gives a fuzzy entry's atom, or 0 if it is defined by an expression, and
        `times` gives the atom of a product of two. `_open_entry` is a crisp parameter that is read
        as the atom `open_atom`, so that it can be given values later.
        """
        side, symbols, flat, kinds = self.count, self.symbols, self._flat, nodes.KINDS
        columns, entry, times, open_atom = symbols.columns, symbols.entry, symbols.times, self._open
        self.count += 1
        if type(root) in (int, float):  # most right-hand sides
            flat += (root, 0, _NONE, _NONE, side)
            return side
        sums: list[Any] = [((root,), 1.0, 0, _NONE, _NONE)]
        for summands, *outer in sums:  # grows as sums are met
            for summand in summands:
                weight, atom, i, j = outer
                factors, inner = [summand], None
                for node in factors:  # grows as products are opened
                    kind = kinds.get(type(node))
                    if kind is None:
                        kind = kind_of(node)
                    if kind == VARIABLE:
                        column = columns.get(id(node))
                        if column is None:
                            column = symbols.column(node)
                        if column == FIXED:
                            weight *= node.value
                        elif i == _NONE:
                            i = column
                        elif j == _NONE:
                            j = column
                        else:
                            break
                    elif kind == PRODUCT:
                        factors += node.args
                    elif kind == NUMBER:
                        weight *= node
                    elif kind == FUZZY and not atom:
                        if not (atom := entry(node)):
                            factors.append(internals.stored(node).expression)
                    elif kind == FUZZY and atom != open_atom and (both := times(atom, node)):
                        atom = both
                    elif kind == SUM and inner is None:
                        inner = node
                    elif kind == PARAMETER:
                        if node is self._open_entry and not atom:
                            atom = open_atom
                        else:
                            weight *= crisp_value(node)
                    elif (opened := _as_factors(node, kind)) is not None:
                        factors += opened
                    else:
                        break
                else:
                    if inner is None:
                        flat += (weight, atom, i, j, side)
                    else:
                        sums.append((inner.args, weight, atom, i, j))
                    continue
                self._add_general(summand, side, *outer)
        return side

    def _add_general(self, node: Any, side: int, weight: Any, atom: Any, i: Any, j: Any) -> None:
        """Multiply out weight·atom·xᵢ·xⱼ·`node`, and add it to the side with the number `side`.

        The column i or j is `_NONE` if there is no such factor. `_open` is the atom of a crisp
        parameter that is to be given values later, and cannot go into such a product.
        """
        symbols, polynomial = self.symbols, constant(weight)
        if atom:
            fuzzy = symbols.formulas[atom].factors if atom in symbols.formulas else ((atom, 1),)
            polynomial = multiply(polynomial, {(fuzzy, ()): 1.0})
        for column in (i, j):
            if column != _NONE:
                polynomial = multiply(polynomial, power_of(column))
        if atom and atom == self._open:  # it would be frozen into a product
            raise ModelError("The open parameter multiplies more than a plain term.")
        self._emit(multiply(polynomial, expand(node, symbols)), side)

    def _emit(self, polynomial: Polynomial, side: int) -> None:
        """Append a polynomial's summands to `_flat`, as (weight, atom, i, j, side).

        The polynomial maps (fuzzy monomial, crisp monomial) to a weight. i and j are the columns of
        up to two variables, or `_NONE`. For any other term, i is its number and j is `_NONLINEAR`.
        Terms with a fuzzy variable wait in `_fuzzy_var_terms` for `end_sides`.
        """
        symbols = self.symbols
        for (fuzzy, crisp), share in polynomial.items():
            if symbols.has_fuzzy_var(crisp):
                weights = self._fuzzy_var_terms.setdefault(side, {}).setdefault(crisp, {})
                weights[symbols.atom(fuzzy)] = weights.get(symbols.atom(fuzzy), 0.0) + share
                continue
            plain = all(base >= 0 and power in (1, 2) for base, power in crisp)
            pair = [base for base, power in crisp for _ in range(int(power))] if plain else []
            if not plain or len(pair) > 2:
                pair = [symbols.nonlinear.setdefault(crisp, len(symbols.nonlinear)), _NONLINEAR]
            self._flat += (share, symbols.atom(fuzzy), *[*pair, _NONE, _NONE][:2], side)

    def end_sides(self) -> Ints:
        """Add three crisp sides for each side with fuzzy variables: its low, mode and high.

        They cover only the terms in fuzzy variables, which have waited in `_fuzzy_var_terms`.

        Returns:
            Their numbers, shape (sides before the call, 3); −1 for a side with no such term.
        """
        ends, atoms = np.full((self.count, 3), -1), self.symbols.as_atoms()
        for side, terms in self._fuzzy_var_terms.items():
            for end, polynomial in enumerate(_end_points(terms, self.symbols, atoms)):
                ends[side, end] = self.count
                self._emit(polynomial, self.count)
                self.count += 1
        return ends

    def finish(self) -> tuple[Terms, Summands]:
        """Number the terms, and return them with all the summands, not yet merged.

        `_flat` has (weight, atom, i, j, side) for each summand. i and j are columns, or `_NONE`. If
        j is `_NONLINEAR`, i is the number of a nonlinear term.
        """
        table = np.array(self._flat, float).reshape(-1, 5)
        atom, i, j, side = table[:, 1:].astype(np.int64).T
        nonlinear = tuple(map(self.symbols.term, self.symbols.nonlinear))
        n, paired = max(len(self.symbols.variables), 1), j >= 0
        keys = np.minimum(i, j)[paired] * n + np.maximum(i, j)[paired]
        keys, position = np.unique(keys, return_inverse=True)
        terms = Terms(len(self.symbols.variables), np.column_stack(np.divmod(keys, n)), nonlinear)
        term = np.where(j == _NONLINEAR, terms.first_nonlinear, terms.first_variable) + i
        term[i == _NONE] = 0
        term[paired] = 1 + position
        return terms, Summands(side, term, atom, table[:, 0].copy())


def _as_factors(node: Any, kind: int) -> tuple[Any, ...] | None:
    """Return a negation, a named expression, x² or a division by a number as factors; else None."""
    if kind == nodes.NEGATION:
        return -1.0, node.args[0]
    if kind == nodes.NAMED and node.expr is not None:
        return (node.expr,)
    if kind in (nodes.DIVISION, nodes.POWER):
        first, second = node.args
        if kind == nodes.POWER:
            squared = kind_of(second) == NUMBER and second == 2 and kind_of(first) == VARIABLE
            return (first, first) if squared else None
        if kind_of(second) in (NUMBER, PARAMETER) and (divisor := crisp_value(second)):
            return first, 1 / divisor
    return None


def _end_points(terms: _FuzzyVarTerms, symbols: SymbolTable, atoms: Atoms) -> list[Polynomial]:
    """Return the low, mode and high of a sum of terms in fuzzy variables, as crisp polynomials.

    `terms` maps each monomial to its coefficient, as a weight for each of some `atoms`. A product
    of non-negative triangles is taken end by end. A coefficient (a, b, c) times such a term (l, m,
    h) has the mode b·m. Its low end is a·l, or a·h if a < 0. Its high end is c·h, or c·l if c < 0.
    """
    parts: list[list[Polynomial]] = [[], [], []]
    for monomial, weights in terms.items():
        coefficient = atoms.combination(np.array(list(weights)), np.array(list(weights.values())))
        (a, c), (b, other_b) = coefficient.support, coefficient.core
        if b != other_b or not np.isfinite(c - a):
            raise UnsupportedModelError(
                f"{coefficient!r} multiplies a fuzzy variable, but end-point arithmetic needs "
                "one mode and a finite support. Use a triangle."
            )
        low, mode, high = (_at_end(monomial, end, symbols) for end in ("low", "mode", "high"))
        ends = (a, low if a >= 0 else high), (b, mode), (c, high if c >= 0 else low)
        for part, (weight, term) in zip(parts, ends, strict=True):
            part.append(multiply(constant(weight), term))
    return [add(part) for part in parts]


def _at_end(monomial: Monomial, end: str, symbols: SymbolTable) -> Polynomial:
    """Return a monomial with each fuzzy variable at one `end`: "low", "mode" or "high".

    A monomial is a tuple of (base, exponent). A base is a fuzzy variable if it is in
    `symbols.decisions`, and a crisp variable's column if it is ≥ 0. Factors must be non-negative.
    """
    product = constant(1.0)
    for base, exponent in monomial:
        if base in symbols.decisions and isinstance(exponent, int) and exponent > 0:
            factor = expand(getattr(symbols.decisions[base], end) ** exponent, symbols)
        elif base >= 0 and (exponent % 2 == 0 or _is_non_negative(symbols.variables[base])):
            factor = power_of(base, exponent)
        else:
            raise UnsupportedModelError(
                f"{symbols.expression(monomial)} has no end points. A fuzzy variable may have "
                "whole positive powers, and be multiplied by data and non-negative variables."
            )
        product = multiply(product, factor)
    return product


def _is_non_negative(var: Any) -> bool:
    """Whether a variable's domain, or a crisp lower bound, keeps it at 0 or above."""
    bounds = (var.domain.bounds()[0], internals.raw_bounds(var)[0])
    return any(b is not None and not nodes.leaves(b, FUZZY) and crisp_value(b) >= 0 for b in bounds)

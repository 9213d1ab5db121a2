"""Expressions into flat lists of summands, with no object per term.

Nearly every summand is a product of numbers, at most two fuzzy entries and at most two variables,
perhaps times a sum. Those are read in one pass from the top. The rest go through `expand`.

Terms with fuzzy variables, by triangular end-point arithmetic.

A product of non-negative triangles is taken end by end. A coefficient (a, b, c) times such a
term (l, m, h) has the mode b·m, the low end a·l (a·h if a < 0) and the high end c·h (c·l if c < 0).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Ints
from pyomo_fuzzy.errors import ModelError, UnsupportedModelError
from pyomo_fuzzy.modeling import internals, nodes
from pyomo_fuzzy.modeling.expansion import Polynomial, add, constant, crisp_value, expand, multiply
from pyomo_fuzzy.modeling.nodes import (
    DIVISION,
    FUZZY,
    KINDS,
    NAMED,
    NEGATION,
    NUMBER,
    PARAMETER,
    POWER,
    PRODUCT,
    SUM,
    VARIABLE,
    kind_of,
)
from pyomo_fuzzy.modeling.symbol_table import FIXED, Monomial, SymbolTable
from pyomo_fuzzy.numbers.atoms import Atoms
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.terms import Terms

_NONE = -1  # in place of a variable
_NONLINEAR = -2  # in place of the second variable; the first is then the term's number

Decided = dict[Monomial, dict[int, float]]
"""For each term with a fuzzy variable, the weight of each atom in its coefficient."""


class Collector:
    """Each summand is five entries of one list: weight, atom, and two variables, then its side."""

    def __init__(self, open_entry: Any, whole_squares: bool) -> None:
        self.symbols = SymbolTable(whole_squares)
        self.count = 0
        self._flat: list[float] = []
        self._decided: dict[int, Decided] = {}
        crisp = open_entry is not None and kind_of(open_entry) == PARAMETER
        self._open_entry, self._open = open_entry, self.symbols.open(open_entry) if crisp else 0

    def add(self, root: Any) -> int:
        """Read an expression as the next side, and return that side's number."""
        side, symbols, flat, kinds = self.count, self.symbols, self._flat, KINDS
        columns, entry = symbols.columns, symbols.entry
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
                    elif (
                        kind == FUZZY and atom != self._open and (both := symbols.times(atom, node))
                    ):
                        atom = both
                    elif kind == SUM and inner is None:
                        inner = node
                    elif kind == PARAMETER:
                        if node is self._open_entry and not atom:
                            atom = self._open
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
        symbols, polynomial = self.symbols, constant(weight)
        if atom:
            formula = symbols.formulas.get(atom)
            polynomial = multiply(
                polynomial, {(formula.factors if formula else ((atom, 1),), ()): 1.0}
            )
        for column in (i, j):
            if column != _NONE:
                polynomial = multiply(polynomial, {((), ((column, 1),)): 1.0})
        if atom and atom == self._open:  # it would be frozen into a product
            raise ModelError("The open parameter multiplies more than a plain term.")
        self._emit(multiply(polynomial, expand(node, symbols)), side)

    def _emit(self, polynomial: Polynomial, side: int) -> None:
        symbols = self.symbols
        for (fuzzy, crisp), share in polynomial.items():
            if symbols.is_decided(crisp):
                weights = self._decided.setdefault(side, {}).setdefault(crisp, {})
                weights[symbols.atom(fuzzy)] = weights.get(symbols.atom(fuzzy), 0.0) + share
                continue
            plain = all(base >= 0 and power in (1, 2) for base, power in crisp)
            pair = [base for base, power in crisp for _ in range(int(power))] if plain else []
            if not plain or len(pair) > 2:
                pair = [symbols.nonlinear.setdefault(crisp, len(symbols.nonlinear)), _NONLINEAR]
            self._flat += (share, symbols.atom(fuzzy), *[*pair, _NONE, _NONE][:2], side)

    def end_sides(self) -> Ints:
        """For each side, three new sides: the low, mode and high of its terms in fuzzy variables.

        They are −1 where it has none.
        """
        ends, atoms = np.full((self.count, 3), -1), self.symbols.as_atoms()
        for side, terms in self._decided.items():
            for end, polynomial in enumerate(end_points(terms, self.symbols, atoms)):
                ends[side, end] = self.count
                self._emit(polynomial, self.count)
                self.count += 1
        return ends

    def finish(self) -> tuple[Terms, Summands]:
        """The terms, and all summands in their numbering, not yet merged."""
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
    """The node as a product, if it is plainly one."""
    if kind == NEGATION:
        return -1.0, node.args[0]
    if kind == NAMED and node.expr is not None:
        return (node.expr,)
    if kind in (DIVISION, POWER):
        first, second = node.args
        if kind == POWER:
            squared = kind_of(second) == NUMBER and second == 2 and kind_of(first) == VARIABLE
            return (first, first) if squared else None
        if kind_of(second) in (NUMBER, PARAMETER) and (divisor := crisp_value(second)):
            return first, 1 / divisor
    return None


def end_points(terms: Decided, symbols: SymbolTable, atoms: Atoms) -> list[Polynomial]:
    """The low, mode and high of a sum of such terms, each as a crisp polynomial."""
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
    product = constant(1.0)
    for base, exponent in monomial:
        if base in symbols.decisions and isinstance(exponent, int) and exponent > 0:
            factor = expand(getattr(symbols.decisions[base], end) ** exponent, symbols)
        elif base >= 0 and (exponent % 2 == 0 or _is_non_negative(symbols.variables[base])):
            factor = {((), ((base, exponent),)): 1.0}
        else:
            raise UnsupportedModelError(
                f"{symbols.expression(monomial)} has no end points. A fuzzy variable may have "
                "whole positive powers, and be multiplied by data and non-negative variables."
            )
        product = multiply(product, factor)
    return product


def _is_non_negative(var: Any) -> bool:
    bounds = (var.domain.bounds()[0], internals.own_bounds(var)[0])
    return any(
        b is not None and not nodes.leaves(b, nodes.FUZZY) and crisp_value(b) >= 0 for b in bounds
    )

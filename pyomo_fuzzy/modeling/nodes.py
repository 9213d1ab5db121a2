"""What the reader must know of the entries of a `FuzzyParam`.

The kinds of node that a Pyomo expression is read as.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

from pyomo.core import expr
from pyomo.core.base.param import ParamData

from pyomo_fuzzy.modeling import internals
from pyomo_fuzzy.modeling.variable import FuzzyVarData

NUMBER, VARIABLE, FUZZY, DECISION, PARAMETER = range(5)  # leaves; a DECISION is a FuzzyVar
SUM, PRODUCT, NEGATION, DIVISION, POWER, NAMED, OTHER = range(5, 12)

_OPERATIONS = [
    (expr.SumExpression, SUM),
    (expr.NPV_SumExpression, SUM),
    (expr.ProductExpression, PRODUCT),
    (expr.NegationExpression, NEGATION),
    (expr.DivisionExpression, DIVISION),
    (expr.PowExpression, POWER),
]

KINDS: dict[type, int] = {}
"""The kind of each class met so far. A lookup here is what keeps reading fast."""


class FuzzyEntry(ParamData):
    """How the reader knows an entry. `FuzzyParamData` is defined above the reader, and uses it."""

    __slots__ = ()


@dataclass(frozen=True, eq=False)
class Definition:
    """What an entry holds in place of a fuzzy number. The reader reads it in the entry's place.

    Attributes:
        expression: An expression in other fuzzy entries, or the infinity that means no limit.
        frozen: The mutable `Param` entries that were taken at their values of that moment.
    """

    expression: Any
    frozen: tuple[Any, ...] = ()

    @property
    def is_infinite(self) -> bool:
        return type(self.expression) is float

    def __str__(self) -> str:
        return str(self.expression)


def definition_of(entry: Any) -> Definition | None:
    held = internals.stored(entry)
    return held if type(held) is Definition else None


def kind_of(node: Any) -> int:
    if type(node) not in KINDS:
        KINDS[type(node)] = _classify(node)
    return KINDS[type(node)]


def _classify(node: Any) -> int:
    if isinstance(node, FuzzyEntry):
        return FUZZY
    if isinstance(node, FuzzyVarData):
        return DECISION
    if not hasattr(node, "is_expression_type"):
        return NUMBER if isinstance(node, Real) else PARAMETER
    if not node.is_expression_type():
        return VARIABLE if node.is_variable_type() else PARAMETER
    if node.is_named_expression_type():
        return NAMED
    return next((kind for base, kind in _OPERATIONS if isinstance(node, base)), OTHER)


def is_crisp_data(node: Any) -> bool:
    """Whether an expression has no free variable and nothing fuzzy."""
    stack = [node]
    while stack:
        kind = kind_of(top := stack.pop())
        if kind in (FUZZY, DECISION) or (kind == VARIABLE and not top.fixed):
            return False
        if kind >= SUM:
            stack += top.args
    return True


def inner_nodes(root: Any, kind: int) -> list[Any]:
    """The distinct operations of one kind, at any depth."""
    found, seen, stack = [], set(), [root]
    while stack:
        node = stack.pop()
        if id(node) not in seen and kind_of(node) >= SUM:
            seen.add(id(node))
            found += [node] if kind_of(node) == kind else []
            stack.extend(reversed(node.args))
    return found


def leaves(root: Any, kind: int, defined_too: bool = False) -> list[Any]:
    """The distinct leaves of one kind, in order.

    A fuzzy entry that has a definition is seen through, and is listed only if `defined_too`.
    """
    found, seen, stack = [], set(), [root]
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            own = kind_of(node)
            if own == FUZZY and (definition := definition_of(node)):
                stack.append(definition.expression)
                if not defined_too:
                    continue
            if own == kind:
                found.append(node)
            elif own >= SUM:
                stack.extend(reversed(node.args))
    return found

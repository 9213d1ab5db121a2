"""The kinds of node in a Pyomo expression, and walks that find the nodes of one kind."""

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
    """The base of `FuzzyParamData`, by which the reader knows an entry without importing that."""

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
    """Return the `Definition` that a `FuzzyParam` entry holds; None if it holds a fuzzy number."""
    held = internals.stored(entry)
    return held if type(held) is Definition else None


def kind_of(node: Any) -> int:
    """Return a Pyomo node's kind: a leaf such as `VARIABLE`, or an operation such as `SUM`.

    Every operation is at least `SUM`. `NAMED` is an `Expression` or an objective.
    """
    if type(node) not in KINDS:
        KINDS[type(node)] = _classify(node)
    return KINDS[type(node)]


def _classify(node: Any) -> int:
    """Work out the kind of a node whose class has not been met before.

    `FUZZY` is an entry of a `FuzzyParam`, and `DECISION` one of a `FuzzyVar`. `_OPERATIONS` pairs
    Pyomo's expression classes with their kinds.
    """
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
    """Whether an expression has no free variable and nothing fuzzy.

    `FUZZY` is an entry of a `FuzzyParam`, and `DECISION` one of a `FuzzyVar`. Kinds from `SUM` on
    are operations.
    """
    stack = [node]
    while stack:
        kind = kind_of(top := stack.pop())
        if kind in (FUZZY, DECISION) or (kind == VARIABLE and not top.fixed):
            return False
        if kind >= SUM:
            stack += top.args
    return True


def inner_nodes(root: Any, kind: int) -> list[Any]:
    """List the distinct operations of one kind in an expression, at any depth.

    `kind` is one of the codes that `kind_of` gives. Those from `SUM` on are operations.
    """
    matches, seen, stack = [], set(), [root]
    while stack:
        node = stack.pop()
        if id(node) not in seen and kind_of(node) >= SUM:
            seen.add(id(node))
            if kind_of(node) == kind:
                matches.append(node)
            stack.extend(reversed(node.args))
    return matches


def leaves(root: Any, kind: int, defined_too: bool = False) -> list[Any]:
    """List the distinct leaves of one kind in an expression, from left to right.

    A fuzzy entry that has a definition is replaced by that, and is listed only if `defined_too`.

    `kind` is a code such as `VARIABLE` or `FUZZY`, and those from `SUM` on are operations. A
    definition is the expression in other entries that an entry was given as its value.
    """
    matches, seen, stack = [], set(), [root]
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            node_kind = kind_of(node)
            if node_kind == FUZZY and (definition := definition_of(node)):
                stack.append(definition.expression)
                if not defined_too:
                    continue
            if node_kind == kind:
                matches.append(node)
            elif node_kind >= SUM:
                stack.extend(reversed(node.args))
    return matches

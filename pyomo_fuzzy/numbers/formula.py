"""Products, quotients, powers and functions of fuzzy numbers, by the extension principle."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.formulas.domains import edges, has_some_value
from pyomo_fuzzy.formulas.intervals import Box, enclose
from pyomo_fuzzy.formulas.nodes import Call, Node, Product, occurrences
from pyomo_fuzzy.numbers.base import FuzzyNumber, Interval, highest_level
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.numbers.ranges import exact_range
from pyomo_fuzzy.numbers.sums import weighted_sum

_AT_THE_EDGE = 1e-9  # of the data: how far outside a root's domain a solver may leave a plan


class Formula(FuzzyNumber):
    """The value of a formula in fuzzy quantities, each of which may occur several times."""

    __slots__ = ("_node", "_quantities", "_repeats")

    def __init__(
        self, node: Node, quantities: Mapping[int, FuzzyNumber] | Sequence[FuzzyNumber]
    ) -> None:
        counts = occurrences(node)
        self._node = node
        self._quantities: dict[int, FuzzyNumber] = {key: quantities[key] for key in counts}
        self._repeats = sum(counts.values()) > len(counts)
        if not _is_polynomial(node):
            self._check_domain()

    def _check_domain(self) -> None:
        for edge in edges(self._node):
            low, high = support = Formula(edge.argument, self._quantities).support
            if edge.is_clear(support) or edge.name == "tan":  # its cuts say that they have no end
                continue
            if edge.two_sided:
                raise FuzzyDataError(
                    f"Cannot divide by a fuzzy number whose support [{low:g}, {high:g}] "
                    "contains 0. Give the divisor a support on one side of 0."
                )
            low, high = Formula(edge.operand, self._quantities).support
            raise FuzzyDataError(
                f"Cannot take {edge.name} of a fuzzy number whose support is [{low:g}, {high:g}]. "
                "Give it a support inside the function's domain."
            )

    def _cut(self, alpha: float) -> Interval:
        box = {key: number._cut(alpha) for key, number in self._quantities.items()}
        return exact_range(self._node, box) if self._repeats else enclose(self._node, box)[0]

    @property
    def _kinks(self) -> tuple[float, ...]:
        return tuple({level for number in self._quantities.values() for level in number._kinks})


class PartlyDefined(FuzzyNumber):
    """A formula that has no value for some of its data, as 1/(rate − 60) for a rate from 50 up.

    A plan gives one where it was asked to cover only part of the data. A cut holds the values that
    there are, and so has no end if a pole lies in it.

    Attributes:
        fails_up_to: The highest level whose cut has data without a value.
        exists_up_to: The highest level whose cut has data with one.
    """

    __slots__ = ("_node", "_quantities", "exists_up_to", "fails_up_to")

    def __init__(self, node: Node, quantities: Sequence[FuzzyNumber]) -> None:
        self._node, self._quantities = node, {key: quantities[key] for key in occurrences(node)}
        self.fails_up_to = highest_level(self._has_a_gap)
        self.exists_up_to = highest_level(lambda alpha: has_some_value(node, self._box(alpha)))

    def _box(self, alpha: float) -> Box:
        return {key: number._cut(alpha) for key, number in self._quantities.items()}

    def _has_a_gap(self, alpha: float) -> bool:
        box = self._box(alpha)
        size = max(abs(end) for cut in self._box(0.5).values() for end in cut)
        return not all(
            edge.is_clear(exact_range(edge.argument, box), _AT_THE_EDGE * size)
            for edge in edges(self._node)
        )

    def _cut(self, alpha: float) -> Interval:
        box = self._box(alpha)
        has_a_gap = alpha <= self.fails_up_to
        return enclose(self._node, box)[0] if has_a_gap else exact_range(self._node, box)


def _is_polynomial(node: Node) -> bool:
    if isinstance(node, (int, Call)):
        return isinstance(node, int)
    for child, power in node[0]:
        if isinstance(node, Product) and (power < 0 or power % 1):
            return False
        if type(child) is not int and not _is_polynomial(child):
            return False
    return True


def _factors(number: FuzzyNumber) -> list[tuple[FuzzyNumber, int]]:
    """The independent factors of a number, so that a long product needs no recursion."""
    if isinstance(number, Formula) and isinstance(number._node, Product) and not number._repeats:
        factors = number._node.factors
        plain = [(number._quantities[key], power) for key, power in factors if isinstance(key, int)]
        if len(plain) == len(factors):
            return plain
    return [(number, 1)]


def product(factors: Iterable[tuple[Any, int]]) -> FuzzyNumber:
    """Π number^exponent over independent numbers, fuzzy or plain."""
    weight = 1.0
    fuzzy: list[tuple[FuzzyNumber, int]] = []
    for factor, exponent in factors:
        number = as_fuzzy(factor)
        low, high = number.support
        if low == high and (low != 0 or exponent >= 0):
            weight *= low**exponent
        elif exponent != 0:
            fuzzy += [(part, exponent * power) for part, power in _factors(number)]
    if not fuzzy:
        return weighted_sum([], weight)
    number, exponent = fuzzy[0]
    if len(fuzzy) > 1 or exponent != 1:
        node = Product(tuple((key, exponent) for key, (_, exponent) in enumerate(fuzzy)))
        number = Formula(node, [number for number, _ in fuzzy])
    return number if weight == 1 else weighted_sum([(weight, number)])

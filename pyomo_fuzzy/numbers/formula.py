"""Products, quotients, powers and functions of fuzzy numbers, by the extension principle."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.formulas.intervals import enclose, undefined_part
from pyomo_fuzzy.formulas.nodes import Call, Node, Product, occurrences
from pyomo_fuzzy.numbers.base import FuzzyNumber, Interval
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.numbers.ranges import exact_range
from pyomo_fuzzy.numbers.sums import weighted_sum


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
            self._check_divisors(node)
            self._check_domains()

    def _check_domains(self) -> None:
        supports = {key: number.support for key, number in self._quantities.items()}
        if outside := undefined_part(self._node, supports):
            name, (low, high) = outside
            raise FuzzyDataError(
                f"Cannot take {name} of a fuzzy number whose support is [{low:g}, {high:g}]. Give "
                "it a support inside the function's domain."
            )

    def _check_divisors(self, node: Node) -> None:
        if isinstance(node, int):
            return
        for child, exponent in node[0]:
            self._check_divisors(child)
            if isinstance(node, Product) and exponent < 0 and not exponent % 1:
                low, high = Formula(child, self._quantities).support
                if low <= 0 <= high:
                    raise FuzzyDataError(
                        f"Cannot divide by a fuzzy number whose support [{low:g}, {high:g}] "
                        "contains 0. Give the divisor a support on one side of 0."
                    )

    def _cut(self, alpha: float) -> Interval:
        box = {key: number._cut(alpha) for key, number in self._quantities.items()}
        return exact_range(self._node, box) if self._repeats else enclose(self._node, box)[0]

    @property
    def _kinks(self) -> tuple[float, ...]:
        return tuple({level for number in self._quantities.values() for level in number._kinks})

    def directions(self) -> dict[int, int]:
        """For each quantity: 1 if the value rises with it, −1 if it falls, 0 if unknown."""
        box = {key: number.support for key, number in self._quantities.items()}
        slopes = enclose(self._node, box, slopes=True)[1]
        return {key: (low >= 0) - (high <= 0) for key, (low, high) in slopes.items()}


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

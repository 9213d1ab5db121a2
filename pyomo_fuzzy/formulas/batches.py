"""Many formulas of one shape, evaluated together.

An indexed constraint gives thousands of formulas that differ only in their quantities and numbers.
Those become slots of one template, which is then evaluated once, on vectors.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints
from pyomo_fuzzy.formulas.nodes import FUNCTIONS, Call, Node, Product, Total, call, evaluate

_STEP = 1e-100  # the length of a complex step, which has no cancellation however short it is
_MOST_VALUES = 2_000_000  # held at once for the slopes of one batch
_PAIR = Product(((0, 1), (1, 1)))


@dataclass(frozen=True, eq=False)
class Batch:
    """Formulas that share a template. Its quantity k ≥ 0 is quantities[k], and ~k is numbers[k].

    Attributes:
        members: The number of each formula, shape (formulas,).
        quantities: The quantity in each slot of each formula, shape (slots, formulas).
        numbers: The constants of each formula, shape (constants, formulas).
    """

    template: Node
    members: Ints
    quantities: Ints
    numbers: Floats

    def evaluated(
        self,
        slots: list[Any],
        functions: Mapping[str, Callable[..., Any]],
        vector: Any = np.asarray,
    ) -> Any:
        """Evaluate all the batch's formulas at once, in any arithmetic, such as NumPy's.

        The formulas share `template`, in which leaf k ≥ 0 is a slot for a quantity, and leaf ~k is
        row k of the constants `numbers`. Those are appended in reverse, so that ~k indexes them.

        Args:
            slots: For each slot, a vector with its value in each formula.
            functions: That arithmetic's function for each name, such as "exp".
            vector: Converts a row of constants to a vector of that arithmetic.
        """
        return evaluate(self.template, [*slots, *map(vector, self.numbers[::-1])], functions)

    @np.errstate(all="ignore")
    def values(self, x: Floats) -> Floats:
        """Return each formula's value at `x`: NaN or ±inf outside its domain."""
        return self.evaluated(list(x[self.quantities]), FUNCTIONS)

    @np.errstate(all="ignore")
    def slopes(self, x: Floats) -> Floats:
        """Return each formula's slope in each slot at `x`, shape (slots, formulas).

        It is the complex step Im f(x + ih)/h (Squire and Trapp, 1998), and NaN outside the domain.

        Slot k of each formula is x[quantities[k]], and h is `_STEP`. Slots are taken in chunks, so
        that about `_MOST_VALUES` numbers are held at once.
        """
        count, parts = len(self.quantities), []
        chunk = max(1, _MOST_VALUES // self.quantities.size)
        for first in range(0, count, chunk):
            moved = np.arange(first, min(first + chunk, count))[:, None]
            slots = [
                x[columns] + 1j * _STEP * (moved == k) for k, columns in enumerate(self.quantities)
            ]
            parts.append(self.evaluated(slots, FUNCTIONS).imag / _STEP)
        return np.where(np.isfinite(self.values(x)), np.vstack(parts), np.nan)


def batches(formulas: Iterable[tuple[int, Node]]) -> list[Batch]:
    """Group (number, formula) pairs into batches whose formulas share a template.

    Such formulas differ only in their quantities and constants, and so can be evaluated together on
    vectors. `_PAIR` is the template of a product of two different quantities.
    """
    groups: dict[Node, list[tuple[int, list[int], list[float]]]] = {}
    for member, node in formulas:
        if type(node) is Product and len(node.factors) == 2:  # there may be many thousands of p·q
            (first, power), (second, other) = node.factors
            is_pair = power == other == 1 and first != second
            if is_pair and type(first) is int and type(second) is int:
                groups.setdefault(_PAIR, []).append((member, [first, second], []))
                continue
        slots, numbers = dict[int, int](), list[float]()
        template = _template(node, slots, numbers)
        groups.setdefault(template, []).append((member, list(slots), numbers))
    return [
        Batch(
            template,
            np.array([member for member, _, _ in group]),
            np.array([quantities for _, quantities, _ in group], int).T,
            np.array([numbers for _, _, numbers in group], float).T,
        )
        for template, group in groups.items()
    ]


def _template(node: Node, slots: dict[int, int], numbers: list[float]) -> Node:
    """Return the formula's shape, with a slot for each quantity and each constant.

    It fills `slots` with each quantity's slot, and `numbers` with the constants. Constant k is ~k.

    The children of a node are in `node[0]`, each with its weight or exponent. Exponents and weights
    of ±1 stay in the shape.
    """
    if isinstance(node, int):
        return slots.setdefault(node, len(slots))
    children = [(_template(child, slots, numbers), figure) for child, figure in node[0]]
    if isinstance(node, Call):
        return call(node.name, *(child for child, _ in children))
    if isinstance(node, Product):
        return Product(tuple(children))
    terms: list[tuple[Node, float]] = []
    for child, weight in children:
        if abs(weight) != 1:
            numbers.append(weight)
            child, weight = Product(((-len(numbers), 1), (child, 1))), 1.0
        terms.append((child, weight))
    if node.constant or not terms:
        numbers.append(node.constant)
        terms.append((-len(numbers), 1.0))
    return Total(tuple(terms), 0.0)

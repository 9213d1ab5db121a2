"""Keep a plan on one side of each pole, and inside each domain, for the data that it must cover.

1/(rate − x) has a value at each of a quadrature's rates even if x lies between two of them. So the
rows that stand for a function do not keep x under the lowest rate, and a row of its own has to.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_fuzzy.counterparts.builder import ModelBuilder
from pyomo_fuzzy.counterparts.monotonicity import Part, Piece, Ranges, as_numbers, pins_for
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.intervals import enclose
from pyomo_fuzzy.formulas.nodes import Node, Product, Total
from pyomo_fuzzy.formulas.properties import AFFINE, Edge, edges
from pyomo_fuzzy.runtime.deadline import checked

_MARGIN = 1e-8  # of the data: the distance kept from a pole. Rounding is less, a tolerance more
_MOST_LOOSE = 6  # entries of one argument that are tried at both ends
_GRADING = 4.0  # how much shorter each span of α is than the one above it, towards a pole

_UNDEFINED = (
    "{place}: the term {term} has no value for some of its fuzzy data, or the bounds of "
    "{variables} do not show that it has. Give bounds, or data, that keep it inside its domain."
)
_ONE_SIDE = (
    "{place}: the term {term} has a pole, and only plans on one side of it were searched, that of "
    "the start. Bound {variables} to one side."
)


@dataclass(frozen=True, eq=False)
class Guard:
    """A plan must keep `distance`, which has entries in it, above `margin`."""

    distance: Node
    margin: float
    origin: int

    @property
    def entries(self) -> tuple[int, ...]:
        return Part(self.distance, 0).entries

    def impose_for_all_data(self, builder: ModelBuilder, ranges: Ranges) -> None:
        self.impose(builder, _nearest_data(self.distance, 1, ranges))

    def impose(self, builder: ModelBuilder, data: Sequence[Mapping[int, Node]]) -> None:
        """Add a row for each set of data, unless what is known shows that it holds."""
        rows = builder.expressions(
            (k, 1.0, nodes.substituted(self.distance, own)) for k, own in enumerate(data)
        ).merged()
        needed = np.flatnonzero(builder.ranges(rows, len(data))[0] < self.margin)
        builder.add(rows.gathered(needed), len(needed), self.margin, np.inf, self.origin)


def guards_of(
    builder: ModelBuilder, parts: Sequence[Part], origin: int, ranges: Ranges
) -> list[Guard]:
    """One for each edge of a function's domain that moves with the data, and is within reach."""
    found, functions = [], (part for part in parts if part.function is not None)
    for part, edge in ((own, edge) for own in functions for edge in checked(_moving_edges(own))):
        if edge.is_clear(enclose(edge.argument, ranges.box)[0]):
            continue
        columns = [key for key in nodes.occurrences(edge.argument) if key >= 0]
        nearest = [_nearest_data(edge.argument, side, ranges) for side in (1, -1)]
        if not columns or not nearest[0] or (edge.two_sided and not nearest[1]):
            every = [key for key in nodes.occurrences(part.formula) if key >= 0]
            raise Unsupported(_UNDEFINED, origin, part.function, every)
        sides = _sides_in_reach(builder, edge.argument, nearest) if edge.two_sided else [1]
        if len(sides) == 2:
            builder.caveats.poles.append(Unsupported(_ONE_SIDE, origin, part.function, columns))
        side = sides[0] if len(sides) == 1 else _side_of_start(builder, edge.argument, ranges)
        at_zero = {**dict.fromkeys(columns, nodes.number(0.0)), **nearest[side < 0][0]}
        size = abs(nodes.as_number(nodes.substituted(edge.argument, at_zero)) or 0.0)
        margin = _MARGIN * size if math.isfinite(size) and not edge.closed else 0.0
        found.append(Guard(nodes.total([(edge.argument, float(side))]), margin, origin))
    return found


def _moving_edges(part: Part) -> list[Edge]:
    return [edge for edge in edges(part.formula) if Part(edge.argument, 0).entries]


def _nearest_data(argument: Node, side: int, ranges: Ranges) -> list[dict[int, Node]]:
    """Sets of data, of which one makes side × argument least for any plan; none if not known."""
    part = Part(argument, 0)
    pins = pins_for([part], -side, ranges)
    loose = tuple(entry for entry in part.entries if entry not in pins)
    piece = Piece((part,), tuple(pins.items()), loose, -side)
    if len(loose) > _MOST_LOOSE or any(own != AFFINE for own in piece.curvatures(ranges)):
        return []
    corners = piece.corners(ranges.widest_cuts(part.entries))
    is_bounded = all(np.isfinite(list(data.values())).all() for data in corners)
    return [as_numbers(data, 0) for data in corners] if is_bounded else []


def _sides_in_reach(
    builder: ModelBuilder, argument: Node, nearest: list[list[dict[int, Node]]]
) -> list[int]:
    """The sides of 0 on which a plan may be able to keep the argument for all data."""
    sides = np.repeat([1, -1], [len(data) for data in nearest])
    rows = builder.expressions(
        (k, sides[k], nodes.substituted(argument, data))
        for k, data in enumerate([*nearest[0], *nearest[1]])
    ).merged()
    ranges = builder.ranges(rows, len(sides))
    if (ranges[1] > 0).all():
        ranges = builder.narrowed(rows, ranges, ranges[1] > 0)
    return [side for side in (1, -1) if (ranges[1][sides == side] > 0).all()]


def _side_of_start(builder: ModelBuilder, argument: Node, ranges: Ranges) -> int:
    point = {}
    for key in nodes.occurrences(argument):
        if key < 0:
            value = (ranges.narrowest[0][~key] + ranges.narrowest[1][~key]) / 2
        else:
            value = np.clip(np.nan_to_num(builder.start[key]), *ranges.box[key])
        point[key] = (float(value),) * 2
    return 1 if enclose(argument, point)[0][0] >= 0 else -1


def graded_levels(parts: Sequence[Part], ranges: Ranges) -> frozenset[float]:
    """Breaks for a quadrature that is right for every plan, however near to a pole it may lie."""
    arguments = [edge.argument for part in parts for edge in _moving_edges(part)]
    nearness = min((_nearness(argument, ranges) for argument in arguments), default=math.inf)
    depth = math.log(max(nearness, _MARGIN), 1 / _GRADING) if nearness < 1 / 2 else 0
    return frozenset(_GRADING**-k for k in range(1, math.ceil(depth) + 1))


def _nearness(argument: Node, ranges: Ranges) -> float:
    """The least distance of the argument from 0, in units of how far the data move it."""
    if isinstance(argument, Total) and len(argument.terms) == 1 and not argument.constant:
        return _nearness(argument.terms[0][0], ranges)
    if isinstance(argument, Product):
        return min(_nearness(factor, ranges) for factor, _ in argument.factors)
    (low, high), slopes = enclose(argument, ranges.box, slopes=True)
    widths = {key: ranges.box[key][1] - ranges.box[key][0] for key in slopes if key < 0}
    moved = sum(
        width * max(-slopes[key][0], slopes[key][1]) for key, width in widths.items() if width
    )
    return max(low, -high, 0.0) / moved if 0 < moved < math.inf else 0.0 if moved else math.inf

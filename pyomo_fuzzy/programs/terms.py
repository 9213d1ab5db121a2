"""The crisp terms that coefficients multiply: 1, x_i·x_j, nonlinear functions, and x_j.

`Terms` numbers them. A nonlinear one is a `Curve`, `Smooth`, `FuzzyTerm` or `Opaque`.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, Mask, Matrix, assemble, row_numbers, sums
from pyomo_fuzzy.formulas.batches import Batch, batches
from pyomo_fuzzy.formulas.intervals import Interval, enclose
from pyomo_fuzzy.formulas.nodes import Call, Node, Product, Total, as_affine, call, occurrences

_EDGE = 1e-9  # how far outside its domain a solver may leave an argument, relative to its terms


class Kind(IntEnum):
    """The functions of one argument y whose curvature is known."""

    POWER = 0
    EXP = 1
    LOG = 2


def derivative(kind: Any, exponent: Any, y: Any, order: int = 0) -> Any:
    """Return φ(y), φ′(y) or φ″(y) for `order` 0, 1 or 2; nan or ±inf outside the domain.

    φ is y^exponent, exp or log, by its `Kind`. `kind`, `exponent` and `y` may be arrays.
    """
    with np.errstate(all="ignore"):
        power = (1, exponent, exponent * (exponent - 1))[order] * np.power(y, exponent - order)
        if not np.any(kind):
            return power
        log = np.log(y) if order == 0 else np.power(y, -float(order)) * (1 if order == 1 else -1)
        return np.choose(kind, [power, np.exp(y), log])


@dataclass(frozen=True)
class Curve:
    """A power, exponential or logarithm φ of y = Σ weight·x[column] + offset."""

    kind: Kind
    exponent: float
    columns: tuple[int, ...]
    weights: tuple[float, ...]
    offset: float

    @property
    def has_edge(self) -> bool:
        """Whether φ exists only for y ≥ 0, as a root or a logarithm does."""
        return self.kind == Kind.LOG or self.exponent % 1 != 0

    @property
    def node(self) -> Node:
        """The function as a formula: a power, exp or log of Σ weight·x[column] + offset."""
        form = Total(tuple(zip(self.columns, self.weights, strict=True)), self.offset)
        if self.kind == Kind.POWER:
            return Product(((form, self.exponent if self.has_edge else int(self.exponent)),))
        return call(self.kind.name.lower(), form)

    def argument(self, x: Floats) -> float:
        """Return y = Σ weight·x[column] + offset, the argument of this power, exp or log, at `x`.

        A root or a logarithm (`has_edge`) needs y ≥ 0. A y that is below 0 by less than the
        relative tolerance `_EDGE` then counts as 0.
        """
        parts = np.append(x[list(self.columns)] * self.weights, self.offset)
        y = float(parts.sum())
        return 0.0 if self.has_edge and -_EDGE * (1 + abs(parts).sum()) < y < 0 else y


@dataclass(frozen=True)
class Smooth:
    """Any formula in the variables, which are its quantities."""

    node: Node

    @cached_property
    def columns(self) -> tuple[int, ...]:
        return tuple(occurrences(self.node))


@dataclass(frozen=True)
class FuzzyTerm:
    """A formula with fuzzy entries inside it: its quantity ~k is atom k.

    A reduction puts crisp terms in its place. Where one is left over, it counts as 1.
    """

    node: Node

    @cached_property
    def columns(self) -> tuple[int, ...]:
        return tuple(key for key in occurrences(self.node) if key >= 0)


@dataclass(frozen=True, eq=False)
class Opaque:
    """A function of x[columns] that has no formula here, such as an external one."""

    columns: tuple[int, ...]
    value: Callable[[Floats], float]
    gradient: Callable[[Floats], Floats]


NonlinearTerm = Curve | Smooth | FuzzyTerm | Opaque


def as_term(node: Node) -> Curve | Smooth:
    """Return a crisp formula as a term: a `Curve` if it is a power, exp or log of a linear form.

    Any other formula becomes a general `Smooth` term.
    """
    if isinstance(node, (Product, Call)) and len(node[0]) == 1:
        ((argument, exponent),) = node[0]
        kind = Kind.POWER if isinstance(node, Product) else Kind.__members__.get(node.name.upper())
        if kind is not None and (form := as_affine(argument)):
            power = float(exponent) if kind == Kind.POWER else 0.0
            return Curve(kind, power, tuple(form[0]), tuple(form[0].values()), form[1])
    return Smooth(node)


def forms_of(curves: Collection[Curve], width: int, first: int = 0) -> Matrix:
    """Return the weights a of each function φ(a·x + b) in `curves`, shape (curves, width).

    Variable j has the column `first` + j.
    """
    return Matrix(
        (
            np.array([weight for curve in curves for weight in curve.weights], float),
            np.array([first + column for curve in curves for column in curve.columns], int),
            np.cumsum([0, *(len(curve.columns) for curve in curves)]),
        ),
        shape=(len(curves), width),
    )


def range_of(term: NonlinearTerm, lower: Floats, upper: Floats) -> Interval:
    """Return an interval around a term's values over the variables' box [lower, upper].

    An external function (`Opaque`), or one with fuzzy data inside it, gets the whole line.
    """
    if isinstance(term, (Opaque, FuzzyTerm)):
        return -np.inf, np.inf
    return enclose(term.node, {j: (float(lower[j]), float(upper[j])) for j in term.columns})[0]


class Evaluator:
    """Evaluates nonlinear terms and their slopes on arrays. Terms go by their place in `terms`.

    Attributes:
        curves: The places of the `Curve` terms. `forms` has a row of weights for each.
        batches: The `Smooth` terms, grouped by shape.
    """

    def __init__(self, terms: tuple[NonlinearTerm, ...]) -> None:
        """Sort the nonlinear `terms` by how they are evaluated.

        Powers, exps and logs of linear forms (`Curve`) become arrays with an element for each.
        General formulas (`Smooth`) become batches of one shape. External functions (`Opaque`) stay
        as they are.
        """
        self._count = len(terms)
        curves = {k: term for k, term in enumerate(terms) if isinstance(term, Curve)}
        width = 1 + max((j for curve in curves.values() for j in curve.columns), default=0)
        self.curves, self.forms = np.array(list(curves), int), forms_of(curves.values(), width)
        fields = [(c.kind, c.exponent, c.offset, c.has_edge) for c in curves.values()]
        kind, self._exponent, self._offset, edge = np.array(fields, float).reshape(-1, 4).T
        self._kind, self._has_edge = kind.astype(int), edge > 0
        smooth = ((k, term.node) for k, term in enumerate(terms) if isinstance(term, Smooth))
        self.batches: list[Batch] = batches(smooth)
        self._opaque = {k: term for k, term in enumerate(terms) if isinstance(term, Opaque)}

    def of_curves(self, x: Floats, order: int) -> Floats:
        """Return each curve's φ, φ′ or φ″ at `x`, for `order` 0, 1 or 2, shape (curves,).

        A curve is a power, exp or log φ of y = `forms`·x + offset. Under a root or a logarithm
        (`_has_edge`), a y that is below 0 by less than the relative tolerance `_EDGE` counts as 0.
        """
        rows, parts = row_numbers(self.forms), self.forms.data * x[self.forms.indices]
        y = sums(rows, parts, len(self.curves)) + self._offset
        rounding = _EDGE * (1 + sums(rows, abs(parts), len(y)) + abs(self._offset))
        y[self._has_edge & (y < 0) & (y > -rounding)] = 0.0
        return derivative(self._kind, self._exponent, y, order)

    def values(self, x: Floats, formulas: tuple[Ints, Floats] | None = None) -> Floats:
        """Return the value of each nonlinear term at `x`. One with fuzzy data inside counts as 1.

        The terms are functions of linear forms (`curves`), general formulas (`batches`) and
        external functions (`_opaque`). If the caller has evaluated the general formulas that it
        uses, `formulas` gives their places among the nonlinear terms, and their values.
        """
        values = np.ones(self._count)
        if len(self.curves):
            values[self.curves] = self.of_curves(x, 0)
        batches = ((batch.members, batch.values(x)) for batch in self.batches)
        for members, batch_values in [formulas] if formulas else batches:
            values[members] = batch_values
        values[list(self._opaque)] = [term.value(x) for term in self._opaque.values()]
        return values

    def curve_slopes(self, x: Floats) -> tuple[Ints, Ints, Floats]:
        """Return the Jacobian at `x` of the terms φ(a·x + b), where each a is a row of `forms`.

        It is three parallel arrays: the place among the nonlinear terms, the column, and the slope.
        """
        if not len(self.curves):
            return self.curves, self.curves, np.empty(0)
        rows = row_numbers(self.forms)
        with np.errstate(invalid="ignore"):
            slopes = self.of_curves(x, 1)[rows] * self.forms.data
        return self.curves[rows], self.forms.indices, slopes

    def slopes(self, x: Floats) -> list[tuple[Ints, Ints, Floats]]:
        """Return the Jacobian of the nonlinear terms at `x`, in parts.

        Each part is three parallel arrays: the term's place, the column, and the slope. There is
        one for all functions of linear forms, one for each batch of like formulas, and one for each
        external function.
        """
        parts = [self.curve_slopes(x)]
        for batch in self.batches:
            members = np.broadcast_to(batch.members, batch.quantities.shape)
            parts.append((members.ravel(), batch.quantities.ravel(), batch.slopes(x).ravel()))
        for k, term in self._opaque.items():
            parts.append((np.full(len(term.columns), k), np.array(term.columns), term.gradient(x)))
        return parts


@dataclass(frozen=True, eq=False)
class Terms:
    """All terms of a program, numbered: the constant, the pairs, the nonlinear, the variables.

    The variables come last so that a reduction can add more without renumbering anything.
    """

    variables: int
    pairs: Ints = field(default_factory=lambda: np.empty((0, 2), int))
    nonlinear: tuple[NonlinearTerm, ...] = ()
    _evaluators: list[Evaluator] = field(default_factory=list, repr=False)  # shared by copies

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _evaluators=[])  # for pickles of layouts 1 to 3

    @property
    def evaluator(self) -> Evaluator:
        """The `Evaluator` of the nonlinear terms. It is built once, and copies share it."""
        if not self._evaluators:
            self._evaluators.append(Evaluator(self.nonlinear))
        return self._evaluators[0]

    @property
    def first_nonlinear(self) -> int:
        return 1 + len(self.pairs)

    @property
    def first_variable(self) -> int:
        return self.first_nonlinear + len(self.nonlinear)

    def __len__(self) -> int:
        return self.first_variable + self.variables

    def with_pairs(self, pairs: Ints) -> tuple[Terms, Ints, Ints]:
        """Add the products x_i·x_j in `pairs`, shape (k, 2), unless they are there already.

        Returns the new terms, the new number of each old term, and the number of each pair.
        """
        joined, place = np.unique(np.vstack([self.pairs, pairs]), axis=0, return_inverse=True)
        terms, place = replace(self, pairs=joined), 1 + place.ravel()
        moved = np.arange(len(self)) + len(terms) - len(self)
        moved[: self.first_nonlinear] = np.append(0, place[: len(self.pairs)])
        return terms, moved, place[len(self.pairs) :]

    def with_nonlinear(self, added: Sequence[NonlinearTerm]) -> tuple[Terms, Ints, Ints]:
        """Add nonlinear terms. Those that are equal to each other are added once.

        Returns the new terms, the new number of each old term, and the number of each added one.
        """
        places = {term: k for k, term in enumerate(dict.fromkeys(added), self.first_variable)}
        terms = Terms(self.variables, self.pairs, (*self.nonlinear, *places))
        moved = np.arange(len(self))
        moved[self.first_variable :] += len(places)
        return terms, moved, np.array([places[term] for term in added], int)

    def columns_of(self, numbers: Ints) -> list[int]:
        """Return the sorted columns of the variables that occur in the terms with these `numbers`.

        The terms are numbered: 0 for the constant, then the products of two variables in `pairs`,
        then the nonlinear functions, and last the variables.
        """
        columns: set[int] = set()
        for number in numbers[numbers > 0].tolist():
            if number < self.first_nonlinear:
                columns.update(self.pairs[number - 1].tolist())
            elif number < self.first_variable:
                columns.update(self.nonlinear[number - self.first_nonlinear].columns)
            else:
                columns.add(number - self.first_variable)
        return sorted(columns)

    def places_of(self, columns: Ints, numbers: Ints) -> Ints:
        """Return for each term in `numbers` its position in `columns`, if it is such a variable.

        Any other term gets −1.
        """
        places = np.full(max(len(self), numbers.max(initial=0) + 1), -1)
        places[self.first_variable + columns] = np.arange(len(columns))
        return places[numbers]

    def nonlinear_in(self, columns: Ints) -> Mask:
        """Return a mask of the products and functions that have one of the variables `columns`."""
        chosen, mask = set(columns.tolist()), np.zeros(len(self), bool)
        mask[1 : self.first_nonlinear] = np.isin(self.pairs, columns).any(axis=1)
        inside = [not chosen.isdisjoint(term.columns) for term in self.nonlinear]
        mask[self.first_nonlinear : self.first_variable] = inside
        return mask

    def have(self, columns: Ints, numbers: Ints) -> Mask:
        """Return which terms in `numbers` are or contain one of the variables `columns`."""
        return (self.places_of(columns, numbers) >= 0) | self.nonlinear_in(columns)[numbers]

    def values(self, x: Floats, formulas: tuple[Ints, Floats] | None = None) -> Floats:
        """Return the value of each term at `x`: 1, the products, the functions, and the variables.

        If the caller has evaluated the general formulas (`Smooth`) that it uses, `formulas` gives
        their places among the nonlinear terms, and their values.
        """
        products = x[self.pairs[:, 0]] * x[self.pairs[:, 1]]
        others = self.evaluator.values(x, formulas) if self.nonlinear else np.empty(0)
        return np.concatenate([[1.0], products, others, x])

    def into_domains(self, x: Floats) -> Floats:
        """Return a copy of `x` in which rounding leaves no root or log a negative argument.

        Only an argument a·x_j + b in one variable is mended, by moving x_j to where it is 0.
        """
        x = x.copy()
        for term in self.nonlinear:
            if not isinstance(term, Curve) or len(term.columns) != 1:
                continue
            if term.has_edge and term.argument(x) == 0:
                x[term.columns[0]] = -term.offset / term.weights[0] + 0.0
        return x

    def jacobian(self, x: Floats, others: list[tuple[Ints, Ints, Floats]] | None = None) -> Matrix:
        """Return the gradient of each term at `x`, shape (terms, variables).

        `others` may give the nonlinear terms' slopes, in parts of (places, columns, entries).

        The rows are those of the constant, the products x_i·x_j in `pairs`, the nonlinear functions
        and the variables. A place counts among the nonlinear functions alone.
        """
        i, j = self.pairs.T
        products, variables = np.arange(1, self.first_nonlinear), np.arange(self.variables)
        rows = [products, products, self.first_variable + variables]
        columns, values = [i, j, variables], [x[j], x[i], np.ones(self.variables)]
        for numbers, used, slopes in others or (self.evaluator.slopes(x) if self.nonlinear else ()):
            rows.append(self.first_nonlinear + numbers)
            columns.append(used)
            values.append(slopes)
        shape = (len(self), self.variables)
        return assemble(
            np.concatenate(rows), np.concatenate(columns), np.concatenate(values), shape
        )

    def hessian(self, numbers: Ints, coefficients: Floats) -> Matrix:
        """Return the Q for which ½x′Qx is the quadratic part of Σ coefficient·term.

        Coefficient k belongs to the term numbers[k].
        """
        paired = (numbers > 0) & (numbers < self.first_nonlinear) & (coefficients != 0)
        i, j = self.pairs[numbers[paired] - 1].T
        values = np.tile(coefficients[paired], 2)
        return assemble(np.append(i, j), np.append(j, i), values, (self.variables,) * 2)

    def ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Return a lower and an upper bound on each term over the variables' box [lower, upper].

        The order is the constant, the products x_i·x_j in `pairs`, the functions and the variables.
        """
        i, j = self.pairs.T
        with np.errstate(invalid="ignore"):
            ends = np.array([a[i] * b[j] for a in (lower, upper) for b in (lower, upper)])
        ends[np.isnan(ends)] = 0.0
        low = np.where(i == j, np.maximum(ends.min(axis=0), 0), ends.min(axis=0))
        others = np.array([range_of(term, lower, upper) for term in self.nonlinear]).reshape(-1, 2)
        return (
            np.concatenate([[1.0], low, others[:, 0], lower]),
            np.concatenate([[1.0], ends.max(axis=0), others[:, 1], upper]),
        )

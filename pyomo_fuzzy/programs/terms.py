"""The crisp terms that coefficients multiply: 1, x_i·x_j, nonlinear functions, and x_j."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints, Matrix, assemble

_EDGE = 1e-9  # of the terms of an argument: how far outside its domain a solver may leave it


class Kind(IntEnum):
    """The functions of one argument y whose curvature is known."""

    POWER = 0
    EXP = 1
    LOG = 2


def derivative(kind: Any, exponent: Any, y: Any, order: int = 0) -> Any:
    """φ(y), φ′(y) or φ″(y), element by element; nan or ±inf outside the domain."""
    with np.errstate(all="ignore"):
        power = (1, exponent, exponent * (exponent - 1))[order] * np.power(y, exponent - order)
        if not np.any(kind):
            return power
        log = np.log(y) if order == 0 else np.power(y, -float(order)) * (1 if order == 1 else -1)
        return np.choose(kind, [power, np.exp(y), log])


@dataclass(frozen=True)
class Curve:
    """φ(Σ weight·x[column] + offset)."""

    kind: Kind
    exponent: float
    columns: tuple[int, ...]
    weights: tuple[float, ...]
    offset: float

    @property
    def has_edge(self) -> bool:
        """Whether φ exists only for y ≥ 0, as a root or a logarithm does."""
        return self.kind == Kind.LOG or self.exponent % 1 != 0

    def argument(self, x: Floats) -> float:
        """y, or 0 where it misses the domain only by rounding."""
        parts = np.append(x[list(self.columns)] * self.weights, self.offset)
        y = float(parts.sum())
        return 0.0 if self.has_edge and -_EDGE * (1 + abs(parts).sum()) < y < 0 else y

    def value(self, x: Floats) -> float:
        return float(derivative(self.kind, self.exponent, self.argument(x)))

    def gradient(self, x: Floats) -> Floats:
        return derivative(self.kind, self.exponent, self.argument(x), 1) * np.array(self.weights)


def forms_of(curves: Collection[Curve], width: int, first: int = 0) -> Matrix:
    """The weights of each curve as a row, in which variable j has the column `first` + j."""
    return Matrix(
        (
            np.array([weight for curve in curves for weight in curve.weights], float),
            np.array([first + column for curve in curves for column in curve.columns], int),
            np.cumsum([0, *(len(curve.columns) for curve in curves)]),
        ),
        shape=(len(curves), width),
    )


@dataclass(frozen=True, eq=False)
class Opaque:
    """Any other differentiable function of x[columns]. Nothing is known of its curvature."""

    columns: tuple[int, ...]
    value: Callable[[Floats], float]
    gradient: Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Terms:
    """All terms of a program, numbered: the constant, the pairs, the nonlinear, the variables.

    The variables come last so that a reduction can add more without renumbering anything.
    """

    variables: int
    pairs: Ints = field(default_factory=lambda: np.empty((0, 2), int))
    nonlinear: tuple[Curve | Opaque, ...] = ()

    @property
    def first_nonlinear(self) -> int:
        return 1 + len(self.pairs)

    @property
    def first_variable(self) -> int:
        return self.first_nonlinear + len(self.nonlinear)

    def __len__(self) -> int:
        return self.first_variable + self.variables

    def with_pairs(self, pairs: Ints) -> tuple[Terms, Ints, Ints]:
        """Terms that also have `pairs`; the new number of each old term; and that of each pair."""
        joined, place = np.unique(np.vstack([self.pairs, pairs]), axis=0, return_inverse=True)
        terms, place = replace(self, pairs=joined), 1 + place.ravel()
        moved = np.arange(len(self)) + len(terms) - len(self)
        moved[: self.first_nonlinear] = np.append(0, place[: len(self.pairs)])
        return terms, moved, place[len(self.pairs) :]

    def columns_of(self, numbers: Ints) -> list[int]:
        """The variables that occur in the given terms."""
        columns: set[int] = set()
        for number in numbers[numbers > 0].tolist():
            if number < self.first_nonlinear:
                columns.update(self.pairs[number - 1].tolist())
            elif number < self.first_variable:
                columns.update(self.nonlinear[number - self.first_nonlinear].columns)
            else:
                columns.add(number - self.first_variable)
        return sorted(columns)

    def values(self, x: Floats) -> Floats:
        """The value of each term at `x`."""
        products = x[self.pairs[:, 0]] * x[self.pairs[:, 1]]
        return np.concatenate([[1.0], products, [term.value(x) for term in self.nonlinear], x])

    def into_domains(self, x: Floats) -> Floats:
        """`x`, with a variable that rounding left under a root moved to the edge of its domain."""
        x = x.copy()
        for term in self.nonlinear:
            if not isinstance(term, Curve) or len(term.columns) != 1:
                continue
            if term.has_edge and term.argument(x) == 0:
                x[term.columns[0]] = -term.offset / term.weights[0] + 0.0
        return x

    def jacobian(self, x: Floats) -> Matrix:
        """The gradient of each term at `x`, as a row."""
        i, j = self.pairs.T
        products, own = np.arange(1, self.first_nonlinear), np.arange(self.variables)
        rows = [products, products, self.first_variable + own]
        columns, values = [i, j, own], [x[j], x[i], np.ones(self.variables)]
        for row, term in enumerate(self.nonlinear, self.first_nonlinear):
            rows.append(np.full(len(term.columns), row))
            columns.append(np.array(term.columns, int))
            values.append(term.gradient(x))
        shape = (len(self), self.variables)
        return assemble(
            np.concatenate(rows), np.concatenate(columns), np.concatenate(values), shape
        )

    def hessian(self, numbers: Ints, coefficients: Floats) -> Matrix:
        """The Q for which ½x′Qx is the quadratic part of Σ coefficient·term."""
        paired = (numbers > 0) & (numbers < self.first_nonlinear) & (coefficients != 0)
        i, j = self.pairs[numbers[paired] - 1].T
        values = np.tile(coefficients[paired], 2)
        return assemble(np.append(i, j), np.append(j, i), values, (self.variables,) * 2)

    def ranges(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """An interval around each term's values over the box [lower, upper]."""
        i, j = self.pairs.T
        with np.errstate(invalid="ignore"):
            ends = np.array([a[i] * b[j] for a in (lower, upper) for b in (lower, upper)])
        ends[np.isnan(ends)] = 0.0
        low = np.where(i == j, np.maximum(ends.min(axis=0), 0), ends.min(axis=0))
        others = np.array([_range(term, lower, upper) for term in self.nonlinear]).reshape(-1, 2)
        return (
            np.concatenate([[1.0], low, others[:, 0], lower]),
            np.concatenate([[1.0], ends.max(axis=0), others[:, 1], upper]),
        )


def _range(term: Curve | Opaque, lower: Floats, upper: Floats) -> tuple[float, float]:
    if isinstance(term, Opaque):
        return -np.inf, np.inf
    ends = np.array([side[list(term.columns)] * term.weights for side in (lower, upper)])
    low, high = ends.min(axis=0).sum() + term.offset, ends.max(axis=0).sum() + term.offset
    if term.has_edge:
        low, high = max(low, 0.0), max(high, 0.0)
    if term.exponent < 0 and low < 0 <= high:
        return -np.inf, np.inf
    values = derivative(term.kind, term.exponent, np.array([low, high, np.clip(0, low, high)]))
    return values.min(), values.max()

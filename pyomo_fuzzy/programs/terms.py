"""The crisp terms that coefficients multiply: 1, x_i·x_j, nonlinear functions, and x_j."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints, Mask, Matrix, assemble
from pyomo_fuzzy.programs.nonlinear import Curve, Evaluator, NonlinearTerm, range_of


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
        vars(self).update({"_evaluators": []} | state)  # the first release's pickles have none

    @property
    def evaluator(self) -> Evaluator:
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
        """Terms that also have `pairs`; the new number of each old term; and that of each pair."""
        joined, place = np.unique(np.vstack([self.pairs, pairs]), axis=0, return_inverse=True)
        terms, place = replace(self, pairs=joined), 1 + place.ravel()
        moved = np.arange(len(self)) + len(terms) - len(self)
        moved[: self.first_nonlinear] = np.append(0, place[: len(self.pairs)])
        return terms, moved, place[len(self.pairs) :]

    def with_nonlinear(self, added: Sequence[NonlinearTerm]) -> tuple[Terms, Ints, Ints]:
        """Terms that also have these; the new number of each old term; and that of each added."""
        places = {term: k for k, term in enumerate(dict.fromkeys(added), self.first_variable)}
        terms = Terms(self.variables, self.pairs, (*self.nonlinear, *places))
        moved = np.arange(len(self))
        moved[self.first_variable :] += len(places)
        return terms, moved, np.array([places[term] for term in added], int)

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

    def places_of(self, columns: Ints, numbers: Ints) -> Ints:
        """For each of these terms: which of the variables `columns` it is, or −1."""
        places = np.full(max(len(self), numbers.max(initial=0) + 1), -1)
        places[self.first_variable + columns] = np.arange(len(columns))
        return places[numbers]

    def curved_in(self, columns: Ints) -> Mask:
        """Which terms are a product or a function that has one of these variables."""
        own, curved = set(columns.tolist()), np.zeros(len(self), bool)
        curved[1 : self.first_nonlinear] = np.isin(self.pairs, columns).any(axis=1)
        inside = [not own.isdisjoint(term.columns) for term in self.nonlinear]
        curved[self.first_nonlinear : self.first_variable] = inside
        return curved

    def have(self, columns: Ints, numbers: Ints) -> Mask:
        """Which of these terms are one of the variables `columns`, or have one inside."""
        return (self.places_of(columns, numbers) >= 0) | self.curved_in(columns)[numbers]

    def values(self, x: Floats, formulas: tuple[Ints, Floats] | None = None) -> Floats:
        """The value of each term at `x`. `formulas` may give those of the `Smooth` terms in use."""
        products = x[self.pairs[:, 0]] * x[self.pairs[:, 1]]
        others = self.evaluator.values(x, formulas) if self.nonlinear else np.empty(0)
        return np.concatenate([[1.0], products, others, x])

    def into_domains(self, x: Floats) -> Floats:
        """`x`, with a variable that rounding left under a root moved to the edge of its domain."""
        x = x.copy()
        for term in self.nonlinear:
            if not isinstance(term, Curve) or len(term.columns) != 1:
                continue
            if term.has_edge and term.argument(x) == 0:
                x[term.columns[0]] = -term.offset / term.weights[0] + 0.0
        return x

    def jacobian(self, x: Floats, others: list[tuple[Ints, Ints, Floats]] | None = None) -> Matrix:
        """The gradient of each term at `x`, as a row. `others` may give those of the nonlinear."""
        i, j = self.pairs.T
        products, own = np.arange(1, self.first_nonlinear), np.arange(self.variables)
        rows = [products, products, self.first_variable + own]
        columns, values = [i, j, own], [x[j], x[i], np.ones(self.variables)]
        for numbers, used, slopes in others or (self.evaluator.slopes(x) if self.nonlinear else ()):
            rows.append(self.first_nonlinear + numbers)
            columns.append(used)
            values.append(slopes)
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
        others = np.array([range_of(term, lower, upper) for term in self.nonlinear]).reshape(-1, 2)
        return (
            np.concatenate([[1.0], low, others[:, 0], lower]),
            np.concatenate([[1.0], ends.max(axis=0), others[:, 1], upper]),
        )

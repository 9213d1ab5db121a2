"""Fuzzy data inside a function of the variables, as in exp(−p·x), for the range of the optimum.

Where f(p, x) is monotone in each entry over the variables' bounds, its best and its worst case are
f at ends of the entries' cuts.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.intervals import enclose
from pyomo_fuzzy.formulas.nodes import Node, Total
from pyomo_fuzzy.limits.deadline import checked
from pyomo_fuzzy.programs.arrays import Floats, Ints, assemble
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.nonlinear import Curve, Smooth, as_term
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.terms import Terms

Addend = tuple[int, float, Node]
"""The number of an expression, and a weight and a crisp formula to add to it."""


@dataclass(frozen=True, eq=False)
class Use:
    """One summand with a `FuzzyTerm`, as a whole formula.

    Attributes:
        rises: For each entry, 1 if the summand rises with it, and −1 if it falls.
    """

    owner: int
    node: Node
    rises: dict[int, int]

    def at(self, data: Floats) -> Node:
        return nodes.substituted(self.node, {~k: nodes.number(data[k]) for k in self.rises})

    def slopes(self, x: Floats, data: Floats) -> dict[int, float]:
        """The summand's slope in each entry."""
        point = {
            j: (float(x[j] if j >= 0 else data[~j]),) * 2 for j in nodes.occurrences(self.node)
        }
        slopes = enclose(self.node, point, slopes=True)[1]
        return {k: float(np.nan_to_num(slopes[~k][0], posinf=0, neginf=0)) for k in self.rises}

    def at_end(self, low: Any, high: Any, end: int) -> Node:
        """The summand at its lowest (`end` −1) or highest (1) over the entries' intervals."""
        ends = {
            ~k: nodes.number((high if end * rise > 0 else low)[k]) for k, rise in self.rises.items()
        }
        return nodes.substituted(self.node, ends)


def uses_in(
    program: FuzzyProgram, summands: Summands, origins: Any, box: tuple[Floats, Floats]
) -> list[Use]:
    """Each summand with a fuzzy term. origins[owner] is where an error is to point."""
    found, (low, high) = [], program.atoms.cuts(0.0)
    for k in checked(np.flatnonzero(program.fuzzy_terms[summands.term])):
        node, owner = program.formula_of(summands, int(k)), int(summands.owner[k])
        keys = list(nodes.occurrences(node))
        ranges = {j: (box[0][j], box[1][j]) if j >= 0 else (low[~j], high[~j]) for j in keys}
        slopes = enclose(node, {j: (float(a), float(b)) for j, (a, b) in ranges.items()}, True)[1]
        rises = {~j: 1 if slopes[j][0] >= 0 else -(slopes[j][1] <= 0) for j in keys if j < 0}
        if any(not rise and low[entry] < high[entry] for entry, rise in rises.items()):
            columns = [j for j in keys if j >= 0]
            raise Refusal(
                "{place}: the bounds of {variables} do not show whether the term {term} rises or "
                "falls with its fuzzy data. Give bounds within which it does one or the other.",
                origins[owner],
                int(summands.term[k]) - program.terms.first_nonlinear,
                [j for j in columns if box[0][j] < 0 < box[1][j]] or columns,
            )
        found.append(Use(owner, node, rises))
    return found


def _as_terms(addends: Iterable[Addend]) -> tuple[Ints, Floats, list[Curve | Smooth | None]]:
    """Each addend's owner, weight and term. None is the constant term."""
    found: list[tuple[int, float, Curve | Smooth | None]] = []
    for owner, weight, node in checked(addends):
        whole = node if isinstance(node, Total) else Total(((node, 1.0),), 0.0)
        found += [(owner, weight * inner, as_term(part)) for part, inner in whole.terms]
        found += [(owner, weight * whole.constant, None)] if whole.constant else []
    owners = np.array([owner for owner, _, _ in found], int)
    weights = np.array([weight for _, weight, _ in found], float)
    if not np.isfinite(weights).all():
        raise Refusal("A function is undefined, or infinite, at an end of its fuzzy data.")
    return owners, weights, [term for _, _, term in found]


def _numbered(terms: Terms, added: list[Curve | Smooth | None]) -> tuple[Terms, Ints, Ints]:
    """As `Terms.with_nonlinear`, where None is the constant term and has its number, 0."""
    wider, moved, numbers = terms.with_nonlinear([term for term in added if term])
    places = np.zeros(len(added), int)
    places[[term is not None for term in added]] = numbers
    return wider, moved, places


def with_addends(program: CrispProgram, addends: list[Addend]) -> CrispProgram:
    """`program` with each addend added to the row of its number, or for −1 to the objective."""
    if not addends:
        return program
    rows, weights, added = _as_terms(addends)
    terms, moved, term = _numbered(program.terms, added)
    program = program.renumbered(terms, moved)
    extra = assemble(rows + 1, term, weights, (len(program.origin) + 1, len(terms)))
    bare = program.only_rows(np.empty(0, int)).with_objective(
        program.objective + extra[[0]].toarray()[0]
    )
    return bare.with_rows(
        program.rows + extra[1:], program.row_lower, program.row_upper, program.origin
    )

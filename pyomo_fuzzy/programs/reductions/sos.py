"""Special ordered sets as binaries: at most one member is not 0, or at most two neighbours."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_fuzzy.programs.arrays import Matrix, assemble
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram
from pyomo_fuzzy.programs.reductions.reduction import known_box
from pyomo_fuzzy.programs.refusal import Refusal

ZERO, NOT_ZERO = -1, -2
"""In place of a column, for a member that is fixed."""


def with_ordered_sets(program: FuzzyProgram, sets: Sequence[tuple[int, list[int]]]) -> FuzzyProgram:
    """Each set is its level and its members in order.

    One binary for each run of `level` neighbours says that this run may be used. One of them is 1,
    and a member lies within its range times the binaries of its runs.
    """
    if not sets:
        return program
    (lower, upper), first = known_box(program), program.terms.first_variable
    entries, limits, binary = [], list[tuple[float, float]](), len(program.terms)
    for level, members in sets:
        runs = max(len(members) - level + 1, 1)
        entries += [(len(limits), binary + run, 1.0) for run in range(runs)]
        limits.append((1.0, 1.0))
        if endless := [j for j in members if j >= 0 and np.isinf(upper[j] - lower[j])]:
            raise Refusal(
                "An SOS constraint takes finite bounds on its members. Give them to {variables}.",
                columns=endless,
            )
        for place, j in enumerate(members):
            own = range(binary + max(place - level + 1, 0), binary + min(place, runs - 1) + 1)
            if j == NOT_ZERO:
                entries += [(len(limits), k, 1.0) for k in own]
                limits.append((1.0, 1.0))
            if j < 0:
                continue
            for end, row_limits in ((upper[j], (-np.inf, 0.0)), (lower[j], (0.0, np.inf))):
                if end:
                    entries += [
                        (len(limits), first + j, 1.0),
                        *((len(limits), k, -end) for k in own),
                    ]
                    limits.append(row_limits)
        binary += runs
    base = program.box().with_variables(binary - len(program.terms), 0.0, 1.0, integer=True)
    rows, columns, values = np.array(entries).T
    matrix = assemble(rows.astype(int), columns.astype(int), values, (len(limits), binary))
    return program.on(base.with_rows(Matrix(matrix), *np.array(limits).T))

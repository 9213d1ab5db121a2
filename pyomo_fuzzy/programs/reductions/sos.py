"""Special ordered sets as binaries: at most one member is not 0, or at most two neighbours."""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.limits.deadline import checked
from pyomo_fuzzy.programs.fuzzy import NOT_ZERO, Summands
from pyomo_fuzzy.programs.reductions.draft import Draft
from pyomo_fuzzy.programs.refusal import Refusal


def add_ordered_sets(draft: Draft) -> None:
    """One binary for each run of `level` neighbours says that this run may be used.

    One of them is 1, and a member lies within its range times the binaries of its runs.
    """
    if not (sets := draft.program.ordered_sets):
        return
    ranges, first = _ranges_of_members(draft), draft.program.terms.first_variable
    entries, limits = [], list[tuple[float, float]]()
    for level, members in checked(sets):
        runs = max(len(members) - level + 1, 1)
        binaries = draft.variables(runs, 0.0, 1.0, integer=True).tolist()
        entries += [(len(limits), binary, 1.0) for binary in binaries]
        limits.append((1.0, 1.0))
        for place, j in enumerate(members):
            own = binaries[max(place - level + 1, 0) : place + 1]
            if j == NOT_ZERO:
                entries += [(len(limits), binary, 1.0) for binary in own]
                limits.append((1.0, 1.0))
            if j < 0:
                continue
            for end, row_limits in zip(ranges[j], ((0.0, np.inf), (-np.inf, 0.0)), strict=True):
                if end:
                    entries.append((len(limits), first + j, 1.0))
                    entries += [(len(limits), binary, -end) for binary in own]
                    limits.append(row_limits)
    rows, terms, weights = np.array(entries).T
    expressions = Summands.crisp(rows.astype(int), terms.astype(int), weights)
    draft.add(expressions, len(limits), *np.array(limits).T)


def _ranges_of_members(draft: Draft) -> dict[int, tuple[float, float]]:
    program = draft.program
    columns = np.unique([j for _, members in program.ordered_sets for j in members if j >= 0])
    own, columns = np.arange(len(columns)), columns.astype(int)
    rows = Summands.crisp(own, program.terms.first_variable + columns, np.ones(len(own)))
    lower, upper = (ends[columns] for ends in draft.box())
    lower, upper = draft.narrowed(rows, (lower, upper), np.isinf(upper - lower))
    if (endless := np.isinf(upper - lower)).any():
        raise Refusal(
            "An SOS constraint takes finite bounds on its members. Give them to {variables}.",
            columns=columns[endless].tolist(),
        )
    return dict(
        zip(columns.tolist(), zip(lower.tolist(), upper.tolist(), strict=True), strict=True)
    )

"""The levels at which a blend takes the extreme of a piece, and the weight of each."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_fuzzy.numbers.rankings import Average
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.reductions.blends import Blend
from pyomo_fuzzy.programs.reductions.draft import Draft
from pyomo_fuzzy.programs.reductions.integrals import Integral
from pyomo_fuzzy.programs.reductions.pieces import Cuts, Piece, Ranges
from pyomo_fuzzy.programs.reductions.poles import graded_levels

_UNCHECKED_SPANS = 16  # of a quadrature with kinks, where no plan will show where they are


def levels_of(
    piece: Piece,
    inner: Sequence[int],
    draft: Draft,
    blend: Blend,
    ranges: Ranges,
    origin: int,
    has_binaries: bool,
) -> tuple[Floats, Cuts]:
    """The weight of each level, and the entries' cuts there. A quadrature is noted as a caveat."""
    ranking, atoms, entries = blend.ranking, draft.program.atoms, piece.entries
    if ranking is None:
        return np.ones(1), ranges.widest_cuts(entries)

    def cuts_at(levels: Floats) -> Cuts:
        low, high = atoms.table.cuts(np.array(entries), np.tile(levels, (len(entries), 1)))
        return dict(zip(entries, zip(low, high, strict=True), strict=True))

    numbers = [atoms.numbers[entry] for entry in entries]
    if isinstance(ranking, Average):
        key = piece, ranking.t
        breaks = draft.meshes.breaks.get(key, frozenset())
        if draft.meshes.unchecked:
            breaks |= graded_levels(piece.parts, ranges)
            breaks |= {k / _UNCHECKED_SPANS for k in range(_UNCHECKED_SPANS) if piece.loose}
        integral = Integral(
            key=key,
            function=lambda x, terms, levels: piece.extreme(x, terms, cuts_at(levels), inner),
            ranking=ranking,
            numbers=numbers,
            breaks=breaks,
            origin=origin,
            has_kinks=bool(piece.loose),
            has_binaries=has_binaries,
        )
        draft.caveats.integrals.append(integral)
        rule = integral.rule()
        return rule.weights, cuts_at(rule.levels)
    fixed = ranking.quadrature(numbers)
    assert fixed is not None
    return fixed.weights, cuts_at(fixed.levels)

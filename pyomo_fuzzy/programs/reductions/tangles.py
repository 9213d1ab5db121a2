"""The ends of expressions whose atoms share entries, or that have entries inside functions.

First the plans are kept clear of `poles`. Then each end is cut into `pieces`, and `extremes` writes
the highest or lowest value of each.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.formulas.expansion import expanded
from pyomo_fuzzy.formulas.intervals import SCALARS
from pyomo_fuzzy.limits.deadline import checked
from pyomo_fuzzy.programs.arrays import Ints
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.reductions.blends import Blend
from pyomo_fuzzy.programs.reductions.draft import Draft
from pyomo_fuzzy.programs.reductions.exposure import definite_sign
from pyomo_fuzzy.programs.reductions.extremes import Extremes, Role
from pyomo_fuzzy.programs.reductions.pieces import Part, Piece, Ranges, pieces_of, pins_for
from pyomo_fuzzy.programs.reductions.poles import Guard, guards_of

_FEW_LOOSE = 3  # entries of a piece whose corners are cheaper than two LPs for each
_LP_NOISE = 1e-9  # of a slope's terms: a row that keeps it at 0 leaves this much on the other side


def untangled(
    draft: Draft, summands: Summands, wanted: Ints, origin: Ints, blend: Blend, apart: bool = False
) -> Summands:
    """The blend of each owner's summands; or, if `apart`, the sum of the blends of the summands."""
    sums = _as_parts(draft.program, summands, apart)
    ranges = _ranges(draft, blend)
    guards = [guards_of(draft, parts, origin[owner], ranges) for owner, parts in sums]
    if any(guards) and not blend.some_data_suffice:
        for guard in (guard for own in guards for guard in own):
            guard.impose_for_all_data(draft, ranges)
        draft.learn()
        ranges, guards = _ranges(draft, blend), [[] for _ in sums]

    extremes = Extremes(draft, blend, ranges)
    for (owner, parts), own in checked(zip(sums, guards, strict=True)):
        for end, weight in ((-1, blend.low), (1, blend.high)):
            role = Role(owner, weight, int(np.sign(weight) * wanted[owner]), origin[owner])
            for piece in _pieces(draft, parts, end, ranges, own) if weight else ():
                extremes.add(piece, role, [g for g in own if {*g.entries} <= {*piece.entries}])
    return extremes.expressions()


def _as_parts(
    program: FuzzyProgram, summands: Summands, apart: bool
) -> list[tuple[int, list[Part]]]:
    """Each sum whose ends are wanted, with its owner."""
    sums: dict[tuple[int, int], list[Part]] = {}
    for k, term in checked(enumerate(summands.term.tolist())):
        function = term - program.terms.first_nonlinear if program.fuzzy_terms[term] else None
        part = Part(program.formula_of(summands, k), term if function is None else 0, function)
        sums.setdefault((int(summands.owner[k]), k * apart), []).append(part)
    return [(owner, parts) for (owner, _), parts in sums.items()]


def _ranges(draft: Draft, blend: Blend) -> Ranges:
    program = draft.program
    lower, upper = (ends[: program.terms.variables] for ends in draft.box())
    low, high = widest = blend.widest(program.atoms)
    box = dict(enumerate(zip(lower.tolist(), upper.tolist(), strict=True)))
    box |= {~k: ends for k, ends in enumerate(zip(low.tolist(), high.tolist(), strict=True))}
    narrowest = program.atoms.cuts(1.0) if blend.has_many_levels else widest
    return Ranges(box, program.terms.ranges(lower, upper), narrowest)


def _pieces(
    draft: Draft, parts: list[Part], end: int, ranges: Ranges, guards: Sequence[Guard]
) -> list[Piece]:
    """`guards` are those that only the data of this end have to keep."""
    barred: dict[int, int] = {}  # towards a pole, the extreme is not at the end of the cut
    for guard in guards:
        towards = pins_for([Part(guard.distance, 0)], -1, ranges)
        for entry in guard.entries:
            pin = towards.get(entry, 0)
            barred[entry] = pin if barred.get(entry, pin) == pin else 0
    pins = pins_for(parts, end, ranges, barred)
    for piece in pieces_of(parts, pins, end):
        found = _pins_of_squares(draft, piece) | _pins_by_lp(draft, piece, ranges)
        pins |= {entry: pin for entry, pin in found.items() if entry not in barred}
    return pieces_of(parts, pins, end)


def _pins_of_squares(draft: Draft, piece: Piece) -> dict[int, int]:
    """For each entry that multiplies a square, as w does in w·(x − p)², which intervals miss."""
    whole = piece.whole(draft.formula) if len(piece.loose) > 1 else None
    if whole is None or nodes.degree(whole) > 3:
        return {}
    found = {}
    for entry in (entry for entry in piece.loose if nodes.degree(whole, ~entry) == 1):
        one, none = (nodes.substituted(whole, {~entry: nodes.number(k)}) for k in (1, 0))
        slope, others = expanded(nodes.total([(one, 1.0), (none, -1.0)]))
        if slope and not others and (sign := definite_sign(slope)):
            found[entry] = sign * piece.end
    return found


def _pins_by_lp(draft: Draft, piece: Piece, ranges: Ranges) -> dict[int, int]:
    """For a quadratic piece, whose slopes the rows may give a sign, as they do for stock²."""
    whole = piece.whole(draft.formula) if len(piece.loose) > _FEW_LOOSE else None
    if whole is None or nodes.degree(whole) > 2:
        return {}
    place, box = {~entry: k for k, entry in enumerate(piece.loose)}, ranges.box
    of_plan, of_data = [], np.zeros((2, len(place)))  # each slope is the sum of the two
    for keys, weight in expanded(whole)[0].items():
        for own, others in ((key, keys[:k] + keys[k + 1 :]) for k, key in enumerate(keys)):
            if own in place and others and others[0] < 0:
                of_data[:, place[own]] += SCALARS.times(box[others[0]], (weight, weight))
            elif own in place:
                of_plan.append((place[own], weight, others[0] if others else nodes.number(1.0)))
    rows, every = draft.expressions(of_plan).merged(), np.ones(len(place), bool)
    least, most = np.add(draft.narrowed(rows, draft.ranges(rows, len(place)), every), of_data)
    noise = _LP_NOISE * np.nan_to_num(abs(of_data).max(axis=0), posinf=0.0)
    signs = np.where(least >= -noise, 1, np.where(most <= noise, -1, 0)).tolist()
    return {k: sign * piece.end for k, sign in zip(piece.loose, signs, strict=True) if sign}

"""A blend of the ends of whole expressions, as crisp expressions in the variables.

Gather an expression as Σ atom·t(x). If each atom can go to its own end without regard to the
others, the blend is the sum of those of the atom·t, and that is done here on arrays. Where atoms
share an entry and pull it apart, or an entry stands inside a function, `tangles` takes over.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.arrays import CANCELLATION, Ints, Mask, Matrix
from pyomo_fuzzy.counterparts.builder import ModelBuilder
from pyomo_fuzzy.counterparts.coefficients import CoefficientMap
from pyomo_fuzzy.counterparts.dependent_terms import untangled
from pyomo_fuzzy.counterparts.hurwicz import Hurwicz
from pyomo_fuzzy.counterparts.maxima import Contest, greatest
from pyomo_fuzzy.formulas.nodes import Node, Total
from pyomo_fuzzy.numbers.atoms import Atoms
from pyomo_fuzzy.programs.fuzzy import Summands


def blended(
    builder: ModelBuilder, sides: Summands, wanted: Ints, origin: Ints, blend: Hurwicz
) -> Summands:
    """The blend of each expression. Any variables and rows that it takes are added to `builder`.

    `wanted` is 1 where the blend is wanted low, −1 where high, and 0 where it must be exact.
    """
    program, count = builder.program, len(wanted)
    inside = program.fuzzy_terms[sides.term]
    functions, coefficient_map = sides.only(inside), _exposure(builder, sides.only(~inside), count)
    atoms, rest = program.atoms, [functions]
    if program.atoms.formulas or inside.any():
        group, shared = _tangled_groups(builder, coefficient_map, functions, blend)
        if (group >= 0).any():
            atoms, simple, tangled = _with_whole_coefficients(atoms, coefficient_map, group, shared)
            coefficient_map, rest = _exposure(builder, simple, count), [functions, tangled]
    found = _atom_by_atom(builder, atoms, coefficient_map, wanted, origin, blend)
    left = Summands.joined(rest)
    return found.plus(untangled(builder, left, wanted, origin, blend)) if len(left.owner) else found


def _exposure(builder: ModelBuilder, sides: Summands, count: int) -> CoefficientMap:
    program, n = builder.program, builder.program.terms.variables
    needs_signs = ((sides.atom > 0) & (sides.term > 0)).any()
    lower, upper = builder.box() if needs_signs else (program.lower, program.upper)
    return CoefficientMap.of(sides, count, program.terms, (lower[:n], upper[:n]))


def _atom_by_atom(
    builder: ModelBuilder,
    atoms: Atoms,
    coefficient_map: CoefficientMap,
    wanted: Ints,
    origin: Ints,
    blend: Hurwicz,
) -> Summands:
    """atom·t stands for up·t where t ≥ 0, and for down·t where t ≤ 0."""
    sign, owner = coefficient_map.sign, coefficient_map.owner
    up, down = np.zeros((2, len(sign)))
    up[sign >= 0] = blend.of_atoms(atoms, coefficient_map.atom[sign >= 0], 1)
    down[sign <= 0] = blend.of_atoms(atoms, coefficient_map.atom[sign <= 0], -1)
    for pair in np.flatnonzero(~np.isfinite(up + down))[:1]:
        raise blend.unbounded_support(origin[owner[pair]])
    either = (sign == 0) & (abs(up - down) > CANCELLATION * abs(up))
    found = Summands.of(coefficient_map.at(np.where(either, 0.0, np.where(sign < 0, down, up))))
    if not len(pairs := np.flatnonzero(either)):
        return found
    lean = 1 if blend.high > blend.low else -1  # the blend is the greater of the two, or the lesser
    candidates = Summands.of(coefficient_map.functions[np.repeat(pairs, 2)])
    factors = lean * np.column_stack([up, down])[pairs].ravel()
    candidates = replace(candidates, weight=candidates.weight * factors[candidates.owner]).merged()
    group = np.repeat(np.arange(len(pairs)), 2)
    contest = Contest(candidates, group, lean * wanted[owner[pairs]], origin[owner[pairs]])
    values = greatest(builder, contest, blend.name, blend.needs_ranges).times(lean)
    return found.plus(replace(values, owner=owner[pairs][values.owner]))


def _tangled_groups(
    builder: ModelBuilder, coefficient_map: CoefficientMap, functions: Summands, blend: Hurwicz
) -> tuple[Ints, Mask]:
    """For each pair: the label of its group, if that cannot go atom by atom, or else −1; and
    whether the group shares an entry with a function."""
    program = builder.program
    low, high = blend.widest(program.atoms)
    live = np.flatnonzero((low < high)[coefficient_map.atom])
    in_functions = [
        (owner, entry)
        for k, owner in enumerate(functions.owner.tolist())
        for entry in program.entries_in(functions, k)
    ]
    owner, atom = np.vstack(
        [
            np.column_stack([coefficient_map.owner, coefficient_map.atom])[live],
            np.reshape(in_functions, (-1, 2)),
        ]
    ).T.astype(int)
    pulls = np.append(coefficient_map.sign[live], np.zeros(len(in_functions)))
    group, shared = (
        np.full(len(coefficient_map.atom), -1),
        np.zeros(len(coefficient_map.atom), bool),
    )
    if (conflicts := program.atoms.in_conflict(atom, pulls, owner)).any():
        label = program.atoms.groups(atom, owner)
        own = label[: len(live)]
        group[live] = np.where(np.isin(own, label[conflicts]), own, -1)
        shared[live] = np.isin(own, label[len(live) :])
    return group, shared


def _with_whole_coefficients(
    atoms: Atoms, coefficient_map: CoefficientMap, group: Ints, shared: Mask
) -> tuple[Atoms, Summands, Summands]:
    """Atoms with a new one for each group that is one coefficient, as (1 − off)·price is on buy.

    Also the summands that can now go atom by atom, and those that cannot.
    """
    formulas: list[Node] = []
    new_atom, tangled = coefficient_map.atom.copy(), group >= 0
    kept = ~tangled
    order = np.flatnonzero(tangled & ~shared)
    order = order[np.argsort(group[order], kind="stable")]
    for pairs in np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if len(order) else ():
        if (ratios := _ratios(coefficient_map.functions, pairs)) is not None:
            parts = [
                atoms.formulas.get(atom, atom) for atom in coefficient_map.atom[pairs].tolist()
            ]
            new_atom[pairs[0]], kept[pairs[0]] = len(atoms) + len(formulas), True
            formulas.append(Total(tuple(zip(parts, ratios, strict=True)), 0.0))
            tangled[pairs] = False
    every = Summands.of(coefficient_map.functions)
    pair = every.owner
    every = replace(every, owner=coefficient_map.owner[pair], atom=new_atom[pair])
    return atoms.with_formulas(formulas), every.only(kept[pair]), every.only(tangled[pair])


def _ratios(functions: Matrix, pairs: Ints) -> list[float] | None:
    """Each pair's function as a multiple of the first one's, if all are such multiples."""
    starts, sizes = functions.indptr[pairs], functions.indptr[pairs + 1] - functions.indptr[pairs]
    if (sizes != sizes[0]).any():
        return None
    places = starts[:, None] + np.arange(sizes[0])
    terms, ratios = functions.indices[places], functions.data[places] / functions.data[places[0]]
    alike = (terms == terms[0]) & (abs(ratios - ratios[:, :1]) <= CANCELLATION * abs(ratios))
    return ratios[:, 0].tolist() if alike.all() else None

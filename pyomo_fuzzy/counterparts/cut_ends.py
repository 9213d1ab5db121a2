"""The Hurwicz combination of the ends of whole expressions, as crisp expressions in the variables.

Gather an expression as Σ atom·t(x). If each atom can go to its end without regard to the others,
the combination is the sum of those of the atom·t, and that is done here on arrays. Where atoms
share an entry and pull it apart, or an entry stands inside a function, `dependent_terms.py` takes
over.
"""

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.arrays import CANCELLATION, Ints, Mask, Matrix
from pyomo_fuzzy.counterparts.builder import ModelBuilder
from pyomo_fuzzy.counterparts.coefficients import CoefficientMap
from pyomo_fuzzy.counterparts.dependent_terms import of_dependent_terms
from pyomo_fuzzy.counterparts.hurwicz import Hurwicz
from pyomo_fuzzy.counterparts.maxima import Maxima, max_of
from pyomo_fuzzy.formulas.nodes import Node, Total
from pyomo_fuzzy.numbers.atoms import Atoms
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands, starts


def hurwicz_of(
    builder: ModelBuilder, sides: Summands, direction: Ints, origin: Ints, hurwicz: Hurwicz
) -> Summands:
    """Return a weighted sum of the low and high end of each fuzzy expression, as a crisp one.

    Atoms that can go to their ends independently are done on arrays. Those that pull a shared entry
    in opposite directions, and entries inside functions, go to `of_dependent_terms`.

    Args:
        builder: Gets any variables and rows that this takes.
        sides: The fuzzy expressions.
        direction: For each expression, 1 if the solve pushes the result down, −1 if up, and 0 if it
            must be exact.
        origin: For each expression, the constraint that it belongs to.
        hurwicz: The weights of the two ends, and the α-cuts that they are ends of.
    """
    atoms, inside = builder.program.atoms, builder.program.fuzzy_terms[sides.term]
    pairs = _coefficient_map(builder, sides.only(~inside), len(origin))
    dependent = sides.only(inside)
    if atoms.formulas or inside.any():
        group, shared = _dependent_groups(builder.program, pairs, dependent, hurwicz)
        if (group >= 0).any():
            atoms, independent, rest = _with_whole_coefficients(atoms, pairs, group, shared)
            pairs = _coefficient_map(builder, independent, len(origin))
            dependent = Summands.joined([dependent, rest])
    total = _atom_by_atom(builder, atoms, pairs, direction, origin, hurwicz)
    if not len(dependent.owner):
        return total
    return total.plus(of_dependent_terms(builder, dependent, direction, origin, hurwicz))


def _coefficient_map(builder: ModelBuilder, sides: Summands, count: int) -> CoefficientMap:
    """Write the `count` expressions in `sides` as Σ atom·t(x), with bounds on each function t.

    The variables' bounds are tightened by the builder's rows only if a fuzzy atom multiplies a
    variable, since only then do the signs matter.
    """
    program, n = builder.program, builder.program.terms.variables
    needs_signs = ((sides.atom > 0) & (sides.term > 0)).any()
    lower, upper = builder.box() if needs_signs else (program.lower, program.upper)
    return CoefficientMap.of(sides, count, program.terms, (lower[:n], upper[:n]))


def _atom_by_atom(
    builder: ModelBuilder,
    atoms: Atoms,
    pairs: CoefficientMap,
    direction: Ints,
    origin: Ints,
    hurwicz: Hurwicz,
) -> Summands:
    """Return a weighted sum of the two ends of each Σ atom·t(x), whose atoms are independent.

    Each atom has one value `up` where t ≥ 0, and another `down` where t ≤ 0. If the sign of t is
    not known, atom·t becomes the max or the min of up·t and down·t.

    Args:
        builder: Gets the variables and rows for those maxima.
        atoms: The fuzzy quantities that `pairs` refers to.
        pairs: The function t, and its sign, for each pair of an expression and an atom.
        direction: For each expression, 1 if the solve pushes the result down, −1 if up, and 0 if it
            must be exact.
        origin: For each expression, the constraint that it belongs to.
        hurwicz: The weights of the two ends, and the α-cuts that they are ends of.
    """
    sign = pairs.sign
    up, down = np.zeros((2, len(sign)))
    up[sign >= 0] = hurwicz.of_atoms(atoms, pairs.atom[sign >= 0], 1)
    down[sign <= 0] = hurwicz.of_atoms(atoms, pairs.atom[sign <= 0], -1)
    if (infinite := ~np.isfinite(up + down)).any():
        raise hurwicz.unbounded_support(origin[pairs.owner[infinite][0]])
    either = (sign == 0) & (abs(up - down) > CANCELLATION * abs(up))
    signed = Summands.of(pairs.at(np.where(either, 0.0, np.where(sign < 0, down, up))))
    if not either.any():
        return signed
    which, rows = np.flatnonzero(either), pairs.owner[either]
    lean = 1 if hurwicz.high > hurwicz.low else -1  # a min is minus the max of the negatives
    factors = lean * np.column_stack([up, down])[which].ravel()
    candidates = Summands.of(pairs.functions[np.repeat(which, 2)]).times_each(factors).merged()
    group = np.repeat(np.arange(len(which)), 2)
    maxima = Maxima(candidates, group, lean * direction[rows], origin[rows])
    values = max_of(builder, maxima, hurwicz.name, hurwicz.needs_ranges)
    return signed.plus(values.times(lean).moved(rows))


def _dependent_groups(
    program: FuzzyProgram, pairs: CoefficientMap, functions: Summands, hurwicz: Hurwicz
) -> tuple[Ints, Mask]:
    """Find the groups of atoms that share entries and pull them in opposite directions.

    Args:
        program: The fuzzy program, which has the atoms.
        pairs: Expressions as Σ atom·t(x), with the sign of t for each (expression, atom) pair.
        functions: The summands with entries inside a function, which may pull either way.
        hurwicz: Gives the atoms' intervals. An atom whose interval is a point is in no group.

    Returns:
        For each pair, the label of its group, or −1 if it can go to its end independently; and
            whether its group shares an entry with a function.
    """
    low, high = hurwicz.widest(program.atoms)
    live = np.flatnonzero((low < high)[pairs.atom])
    inside = [program.entries_in(functions, k) for k in range(len(functions.owner))]
    owner = np.append(pairs.owner[live], np.repeat(functions.owner, list(map(len, inside))))
    atom = np.concatenate([pairs.atom[live], *inside]).astype(int)
    pulls = np.append(pairs.sign[live], np.zeros(len(atom) - len(live)))
    group, shared = np.full(len(pairs.atom), -1), np.zeros(len(pairs.atom), bool)
    if (conflicts := program.atoms.in_conflict(atom, pulls, owner)).any():
        label = program.atoms.groups(atom, owner)
        of_pairs, of_functions = np.split(label, [len(live)])
        group[live] = np.where(np.isin(of_pairs, label[conflicts]), of_pairs, -1)
        shared[live] = np.isin(of_pairs, of_functions)
    return group, shared


def _with_whole_coefficients(
    atoms: Atoms, pairs: CoefficientMap, group: Ints, shared: Mask
) -> tuple[Atoms, Summands, Summands]:
    """Make one atom of each group of dependent atoms that together multiply one function.

    In price·x − off·price·x, the new atom is price − off·price, which can go to its end by itself.

    Args:
        atoms: The atoms so far.
        pairs: Expressions as Σ atom·t(x), with a t for each (expression, atom) pair.
        group: For each pair, the label of the group whose atoms share entries, or −1 for none.
        shared: For each pair, whether its group also has an entry that is inside a function of the
            variables. Such a group is left alone.

    Returns:
        The atoms with the new ones, the summands that are now independent, and those that are not.
    """
    formulas: list[Node] = []
    new_atom, dependent, independent = pairs.atom.copy(), group >= 0, group < 0
    order = np.flatnonzero(dependent & ~shared)
    order = order[np.argsort(group[order], kind="stable")]
    for members in np.split(order, np.flatnonzero(starts(group[order])))[1:]:
        if (ratios := _ratios(pairs.functions, members)) is not None:
            parts = [atoms.formulas.get(atom, atom) for atom in pairs.atom[members].tolist()]
            new_atom[members[0]] = len(atoms) + len(formulas)
            formulas.append(Total(tuple(zip(parts, ratios, strict=True)), 0.0))
            independent[members[0]], dependent[members] = True, False
    every = Summands.of(pairs.functions)
    pair = every.owner
    every = replace(every, owner=pairs.owner[pair], atom=new_atom[pair])
    return atoms.with_formulas(formulas), every.only(independent[pair]), every.only(dependent[pair])


def _ratios(functions: Matrix, pairs: Ints) -> list[float] | None:
    """Return each of the rows numbered `pairs` in `functions` as a multiple of the first.

    The result has the factors, or is None if some row is no such multiple.
    """
    first, sizes = functions.indptr[pairs], functions.indptr[pairs + 1] - functions.indptr[pairs]
    if (sizes != sizes[0]).any():
        return None
    places = first[:, None] + np.arange(sizes[0])
    terms, ratios = functions.indices[places], functions.data[places] / functions.data[places[0]]
    alike = (terms == terms[0]) & (abs(ratios - ratios[:, :1]) <= CANCELLATION * abs(ratios))
    return ratios[:, 0].tolist() if alike.all() else None

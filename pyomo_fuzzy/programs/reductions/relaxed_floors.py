"""A relaxation of rows with a fuzzy coefficient on a rule, where `floors.py` is only safe.

Each row must hold on just a part of its data: that on which each such coefficient has one value.
There the row is linear in the data again. So the optimum of these rows bounds that of the model.
"""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.reductions.floors import Floors
from pyomo_fuzzy.programs.reductions.protection import entries_in, excess


def rises_at_fixed_coefficients(
    floors: Floors, sides: Summands, varying: Summands, budgets: Floats
) -> list[Summands]:
    """Lower bounds on how far each row can rise above its mean. `varying` has all that moves it.

    In one, each coefficient on a rule goes to its worse end, or as far as the budget pays for. If
    there is a budget, another has them at their cores and spends all of it on the other entries.
    """
    draft, basis, count = floors.draft, floors.rules.basis, len(budgets)
    products, centre = Summands.joined(floors.products), floors.rules.means(varying)
    coefficients = np.diff(entries_in(draft.program, basis, products, count).indptr)
    # A product or function of entries does not follow from one value, so such a row is given up.
    is_given_up = varying.has(basis.is_formula[varying.atom], count) & (coefficients > 0)
    sides, rows = sides.only(~is_given_up[sides.owner]), np.flatnonzero(is_given_up)
    free = Summands.crisp(rows, draft.variables(len(rows), -np.inf, np.inf), np.ones(len(rows)))
    furthest = np.minimum(budgets / np.maximum(coefficients, 1), 1.0)
    return [
        _rise_at(floors, sides, shares, centre, budgets - shares * coefficients).plus(free)
        for shares in ([furthest, 0 * furthest] if np.isfinite(budgets).any() else [furthest])
    ]


def _rise_at(
    floors: Floors, sides: Summands, shares: Floats, centre: Floats, budgets: Floats
) -> Summands:
    """The rise of each row, if its coefficients go its share of the way to their worse ends."""
    rules, terms = floors.rules, floors.draft.program.terms
    chosen: dict[tuple[int, int], float] = {}  # by row and entry, so that all its uses agree
    parts = []

    def with_values(sides: Summands, columns: Ints) -> Summands:
        is_product = (sides.atom > 0) & (terms.places_of(columns, sides.term) >= 0)
        products = sides.only(is_product)
        row, entry, term, weight = products.owner, products.atom, products.term, products.weight
        ends = floors.worse_ends(products)
        cores = np.clip(ends, *(end[entry] for end in rules.basis.core))
        keys, wanted = zip(row, entry, strict=True), cores + shares[row] * (ends - cores)
        values = np.array(list(map(chosen.setdefault, keys, wanted)))
        parts.append(Summands.crisp(row, term, weight * (values - centre[entry])))
        return sides.only(~is_product).plus(Summands.crisp(row, term, weight * values))

    eliminated = rules.states.applied(with_values(sides, rules.states.columns), terms)
    deviations = rules.with_slopes(with_values(eliminated, rules.reacting))
    keys = zip(deviations.owner, rules.basis.atom[deviations.atom], strict=True)
    values = np.array([chosen.get(key, np.nan) for key in keys])
    held, moving = deviations.only(~np.isnan(values)), deviations.only(np.isnan(values))
    moves = rules.basis.values(held.atom, values[~np.isnan(values), None])[:, 0] - centre[held.atom]
    parts.append(Summands.crisp(held.owner, held.term, held.weight * moves))
    rest = excess(floors.draft, moving, floors.origin, floors.data, centre, np.maximum(budgets, 0))
    return Summands.joined([*parts, rest])

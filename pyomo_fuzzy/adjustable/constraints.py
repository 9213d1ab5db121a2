"""The robust counterpart of rows that have decision rules in them.

An inequality is its mean, plus the most that its deviation can *rise* above that. Where the cost is
the mean, a low level or a small budget may leave the mean data out, and a rule could exploit that.
So such a row must hold at its mean as well. A worst cost needs no such thing.

An equality holds for all data only if each coefficient on the data is 0. That is said in two rows,
mean ± Σ|coefficient|, so that the equality has one dual and can be named in a conflict.

A fuzzy coefficient on a rule is *random recourse*, and is bilinear in the data. `RandomRecourse`
has a safe linear form for it, and a relaxation that bounds what the safe form loses.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_fuzzy.adjustable.rules import RuleBasis
from pyomo_fuzzy.adjustable.states import single_terms
from pyomo_fuzzy.arrays import Floats, Ints, Mask
from pyomo_fuzzy.counterparts.builder import Covered, ModelBuilder
from pyomo_fuzzy.counterparts.coefficients import CoefficientMap, scaled, signed_parts
from pyomo_fuzzy.counterparts.robust import UncertaintySet, entries_in, worst_rise
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.programs.crisp import ADDED
from pyomo_fuzzy.programs.fuzzy import Summands
from pyomo_fuzzy.programs.treatments import (
    Necessity,
    Treatment,
    VariableLevel,
    as_necessity,
    binding,
)

_TREATMENT = (
    "{{place}} has a rule in it, and so must hold for all the data that the rule may meet, which "
    "{name} does not ask. Treat it by Necessity(level), or by a Credibility above 0.5."
)
_ENVELOPE = (
    "A budget is charged on the concave envelope of a rule's pieces. That is safe, and a better "
    "plan may exist."
)
_UNSEEN = (
    "{{place}} is an equality with a rule in it, and nothing in it answers {{entries}}, so no plan "
    "can make it hold for all data. {way_out}"
)
_NAME_IT = (
    "It has {variables}, fixed in advance. If that follows the data, as stock does, name it in "
    "states=; if it is decided later, in adaptive=."
)
_LET_IT_SEE = "Let one of its variables see that, or write it as an inequality."


def add_rows_with_rules(
    builder: ModelBuilder, rules: RuleBasis, treatment: Treatment, chosen: Ints
) -> None:
    """Add to `builder` the robust counterpart of the relations numbered `chosen`.

    They have decision rules in them, and share a `treatment`, which must amount to a `Necessity`.
    An equality that is linear in the data must hold for all data. Any other relation is split into
    inequalities, each of which must hold at its worst case.
    """
    program, relations = builder.program, builder.program.relations
    if (necessity := as_necessity(treatment)) is None:
        name = repr(treatment) if hasattr(treatment, "level") else "its treatment"
        raise Unsupported(_TREATMENT.format(name=name), relations.origin[chosen[0]])
    written = _add_linear_equalities(builder, rules, chosen[relations.sense[chosen] == 0])
    which, sense = program.halves(np.setdiff1d(chosen, written))
    if len(which):
        at_most_0, origin = program.differences(which).times_each(sense), relations.origin[which]
        rows = highest_with_rules(builder, rules, at_most_0, origin, necessity, rules.is_for_mean)
        builder.compare(rows.times_each(sense), sense, origin)


def _add_linear_equalities(builder: ModelBuilder, rules: RuleBasis, which: Ints) -> Ints:
    """Write each of the equalities `which` that is linear in the data, and return their numbers.

    With states and rules put in, such an equality holds for all data only if its mean and its
    coefficient on each basis function are 0. Two rows say so: mean + s ≤ 0 and mean − s ≥ 0, where
    s = Σ spread·|coefficient|. An equality with a fuzzy coefficient on a state or a rule, or with a
    product or function of entries, is left to the caller.

    It raises `Unsupported` if some coefficient is a constant other than 0.
    """
    program, basis, terms = builder.program, rules.basis, builder.program.terms
    sides = program.differences(which)
    on_state = _is_random(rules, sides, rules.states.columns)
    eliminated = rules.states.applied(sides.only(~on_state), terms)
    is_nonlinear = _is_random(rules, eliminated, rules.reacting) | basis.is_formula[eliminated.atom]
    is_left = eliminated.has(is_nonlinear, len(which)) | sides.has(on_state, len(which))
    if not len(linear := np.flatnonzero(~is_left)):
        return linear
    which, sides, count = which[linear], sides.gathered(linear), len(linear)
    deviations = rules.with_slopes(eliminated.gathered(linear))
    origin = program.relations.origin[which]
    coefficients = CoefficientMap.of(deviations, count, terms, (program.lower, program.upper))
    row, entry = coefficients.owner, basis.atom[coefficients.atom]
    if coefficients.constant.any():  # no choice of the variables makes that coefficient 0
        first = row[coefficients.constant][0]
        unseen = np.unique(entry[coefficients.constant & (row == first)]).tolist()
        columns = terms.columns_of(sides.term[sides.owner == first])
        static = np.setdiff1d(columns, rules.adjustable.dependent).astype(int)
        static = static[~program.integer[static]]
        reason = _UNSEEN.format(way_out=_NAME_IT if len(static) else _LET_IT_SEE)
        raise Unsupported(reason, origin[first], columns=static.tolist(), entries=unseen)

    entries = entries_in(program, basis, deviations, count)
    builder.caveats.covered.append(Covered(Necessity(1.0), entries, np.full(count, np.inf)))
    parts = signed_parts(builder, coefficients, coefficients.sign, origin[row], bounded=False)
    sizes = scaled(Summands.joined(parts), basis.spreads[entry]).moved(row)
    mean = sides.at(rules.means(sides))
    builder.add(mean.plus(sizes), count, -np.inf, 0.0, origin)
    builder.add(mean.minus(sizes), count, 0.0, np.inf, origin)
    return which


def highest_with_rules(
    builder: ModelBuilder,
    rules: RuleBasis,
    sides: Summands,
    origin: Ints,
    treatment: Necessity,
    also_mean: bool = False,
    budget: float | None = None,
) -> Summands:
    """Return the highest value of each expression over the data that `treatment` protects.

    The result is crisp: the mean, plus the most that the data can add to it, in variables and rows
    that are added to `builder`. Where a fuzzy coefficient multiplies a rule (random recourse), it
    is an upper bound, or a lower one if `rules.is_relaxed`.

    Args:
        sides: The expressions, which are linear in the variables that follow `rules`.
        origin: For each expression, the constraint that it comes from.
        also_mean: Whether to take the expression's mean, where that is higher.
        budget: Replaces the treatment's. Random recourse gives it for its auxiliary rows, which
            must hold for the data of all the rows that they serve.
    """
    count, basis = len(origin), rules.basis
    uncertainty = UncertaintySet(treatment, basis, rules.is_relaxed)
    recourse = RandomRecourse(builder, rules, uncertainty, origin)
    deviations = _deviations(rules, sides, recourse.take)
    varying = Summands.joined([deviations, *recourse.taken])
    entries = entries_in(builder.program, basis, varying, count)
    if budget is None:
        given = treatment.budgets(entry_counts(rules, sides, count))
        builder.caveats.covered.append(Covered(treatment, entries, binding(given, entries)))
    else:
        given = np.full(count, budget)
    budgets, centre = binding(given, entries), rules.means(varying)
    if (deviations.has(deviations.atom >= len(basis.atoms), count) & np.isfinite(budgets)).any():
        builder.caveats.restrictions.append(Unsupported(_ENVELOPE))
    if not recourse.taken:
        rise = worst_rise(builder, deviations, origin, uncertainty, centre, budgets).merged()
    elif rules.is_relaxed:
        rises = recourse.relaxed_rises(sides, varying, budgets)
        rise = _greatest(builder, rises, np.arange(count), origin)
    else:
        rise = recourse.safe_rise(deviations, centre, budgets, given)
    if also_mean:
        is_outside = varying.has(_mean_may_be_outside(uncertainty, varying.atom, centre), count)
        exposed = np.flatnonzero(is_outside | np.isfinite(budgets))
        rise = _greatest(builder, [rise], exposed, origin, least=0.0)
    return sides.at(rules.means(sides)).plus(rise)


def entry_counts(rules: RuleBasis, sides: Summands, count: int) -> Ints:
    """Count the entries in each of `count` expressions, with its states put in.

    Those that a rule only sees are left out. If they raised a budget, more to see could cost more.
    """
    inner, _ = rules.states.expanded(sides, rules.program.terms)
    entries = entries_in(rules.program, rules.basis, Summands.joined([sides, inner]), count)
    return np.diff(entries.indptr)


def _mean_may_be_outside(uncertainty: UncertaintySet, functions: Ints, means: Floats) -> Mask:
    """Return a mask of the basis `functions` whose mean may lie outside the uncertainty set.

    `means` is over the whole basis. An entry's mean is compared with its protected cut, or with its
    core if the level is a variable. A hinge or a formula is always marked.
    """
    basis, level = uncertainty.basis, uncertainty.treatment.level
    low, high = basis.core if isinstance(level, VariableLevel) else uncertainty.cuts
    entry, mean = basis.atom[functions], means[functions]
    is_plain = (entry == functions) & ~basis.is_formula[functions]
    return ~(is_plain & (low[entry] <= mean) & (mean <= high[entry]))


def _greatest(
    builder: ModelBuilder, rises: list[Summands], rows: Ints, origin: Ints, least: float = -np.inf
) -> Summands:
    """Return expressions that bound the maximum of several, by epigraph variables.

    Args:
        rises: The candidates. Each has one expression for every row.
        rows: The rows that get a new variable, at least as great as each candidate and as `least`.
            Any other row keeps its expression of rises[0].
        origin: For each row, the constraint that it comes from.
    """
    greater = single_terms(builder.variables(len(rows), least, np.inf))
    for rise in rises:
        builder.define(greater.minus(rise.gathered(rows)), 0.0, np.inf, origin[rows])
    return rises[0].only(~np.isin(rises[0].owner, rows)).plus(greater.moved(rows))


def _is_random(rules: RuleBasis, sides: Summands, columns: Ints) -> Mask:
    """Return a mask of the summands that are a fuzzy coefficient times a variable of `columns`."""
    return (sides.atom > 0) & (rules.program.terms.places_of(columns, sides.term) >= 0)


def _with_values(summands: Summands, values: Floats) -> Summands:
    """Return the summands with values[k] in place of the atom of summand k."""
    return Summands.crisp(summands.owner, summands.term, summands.weight * values)


def _deviations(
    rules: RuleBasis, sides: Summands, values_of: Callable[[Summands], Floats]
) -> Summands:
    """Return the part of each expression that varies with the data, with states and rules put in.

    A fuzzy coefficient on a state or a rule is first fixed: `values_of` is given such summands,
    and returns a number for each one's atom.
    """

    def fixed(sides: Summands, columns: Ints) -> Summands:
        """Return `sides` with a number for each fuzzy coefficient on a variable of `columns`.

        The caller's `values_of` is given those summands, and chooses the numbers.
        """
        if not (is_product := _is_random(rules, sides, columns)).any():
            return sides
        products = sides.only(is_product)
        return sides.only(~is_product).plus(_with_values(products, values_of(products)))

    eliminated = rules.states.applied(fixed(sides, rules.states.columns), rules.program.terms)
    return rules.with_slopes(fixed(eliminated, rules.reacting))


_NO_SIGN = (
    "{place}: the fuzzy coefficient {entries} multiplies {variables}, which follows a rule and may "
    "have either sign. Give that variable a bound of 0, or write it as the difference of two."
)
_SEEN = (
    "{place}: {variables} is multiplied by {entries}, which its rule has seen, so the product is "
    "not linear in the data. Leave that entry out of what the variable sees."
)
_VARIABLE_LEVEL = (
    "{place}: a level that is a Var does not go with a fuzzy coefficient, {entries}, on "
    "{variables}, which follows a rule. Use sweep to try several levels."
)
_WORSE_END = (
    "{place} takes {entries} at its worse end where that multiplies a rule, whatever else the data "
    "do. That is safe, and a better plan may exist."
)


@dataclass(frozen=True, eq=False)
class RandomRecourse:
    """The products a·v in some rows, of a fuzzy coefficient a and a dependent variable v.

    If v ≥ f for all data, then a·v is at most a·f + (a's worse end)·(v − f), which is linear again.
    The solve chooses the *lower level* f ≥ 0, so a rule that does not react loses nothing by this.
    A bound of 0 on v may hold for fewer data than the row. So v may go below f by a *slack*, at the
    cost of a's width. For a variable that is at most 0, all this goes for −v.

    That is exact unless the row has a budget, uses the entry in another way too, or needs a slack.

    Attributes:
        origin: For each row, the constraint that it comes from.
        taken: The products that `take` has been given so far.
    """

    builder: ModelBuilder
    rules: RuleBasis
    uncertainty: UncertaintySet
    origin: Ints
    taken: list[Summands] = field(default_factory=list)

    def take(self, products: Summands) -> Floats:
        """Record summands weight·a·v in `taken`, and return the worst-case value of each a.

        In `products`, a is a fuzzy coefficient and v a state or a variable with a rule. The worst
        case is the end of a's protected cut that makes the summand greater. It raises `Unsupported`
        if v observes a or has no fixed sign, if the level is a variable, or if the cut is
        unbounded.
        """
        if (has_seen := _observes_coefficient(self.rules, products)).any():
            raise self._unsupported(_SEEN, products.only(has_seen))
        if (has_no_sign := self._signs(products.term) == 0).any():
            raise self._unsupported(_NO_SIGN, products.only(has_no_sign))
        if isinstance(self.uncertainty.treatment.level, VariableLevel):
            raise self._unsupported(_VARIABLE_LEVEL, products)
        if len(unbounded := products.owner[np.isinf(self._widths(products))]):
            raise self.uncertainty.box.unbounded_support(self.origin[unbounded[0]])
        self.taken.append(products)
        return self._worse_ends(products)

    def safe_rise(
        self, deviations: Summands, centre: Floats, budgets: Floats, given: Floats
    ) -> Summands:
        """Return an upper bound on how far each row can rise above its mean.

        The rows have products a·v of a fuzzy coefficient and a variable v ≥ 0 that depends on the
        data, which `self.taken` lists (for v ≤ 0, read −v). Each v gets a new variable f ≥ 0, in
        `levels`, with f − slack ≤ v for all protected data. Then a·v is at most a·f + (a's worse
        end)·(v − f) + (a's width)·slack, which is linear in the data. A bar marks a mean.

        Args:
            deviations: The part of each row that varies with the data, with each a at its worse
                end.
            centre: The mean of each basis function.
            budgets: For each row, its budget, or inf if that does not bind.
            given: For each row, its budget whether it binds or not.
        """
        builder, rules, products = self.builder, self.rules, Summands.joined(self.taken)
        terms, place = np.unique(products.term, return_inverse=True)
        signs, added = self._signs(terms), np.full(len(terms), ADDED)
        levels, slacks = builder.variables(2 * len(terms), 0.0, np.inf).reshape(2, -1)
        self._note_if_inexact(products, deviations, budgets)

        # f − slack − v ≤ 0, for the data of every row that has a product.
        conditions = single_terms(levels).minus(single_terms(slacks))
        conditions = conditions.minus(single_terms(terms).times_each(signs))
        treatment, widest = self.uncertainty.treatment, given[products.owner].max()
        highest = highest_with_rules(builder, rules, conditions, added, treatment, budget=widest)
        builder.add(highest, len(terms), -np.inf, 0.0)

        # (a − ā)·f joins the deviations. A row with a product of entries gets no f, since it goes
        # to `cut_ends`, which takes no added variable.
        every = Summands.joined([deviations, products])
        has_level = ~every.has(rules.basis.is_formula[every.atom], len(budgets))[products.owner]
        on_levels = replace(products, term=levels[place], weight=products.weight * signs[place])
        deviations = deviations.plus(on_levels.only(has_level))
        rise = worst_rise(builder, deviations, self.origin, self.uncertainty, centre, budgets)

        # The crisp rest is (worse end − ā)·(v̄ − f), and the cost of the slacks.
        gaps = self._worse_ends(products) - centre[products.atom]
        costs = abs(products.weight) * self._widths(products)
        rest = [_with_values(products, gaps), _with_values(on_levels, -gaps).only(has_level)]
        rest.append(Summands.crisp(products.owner, slacks[place], costs))
        return rise.plus(Summands.joined(rest))

    def relaxed_rises(self, sides: Summands, varying: Summands, budgets: Floats) -> list[Summands]:
        """Return one or two lower bounds on how far each row can rise above its mean.

        Each fuzzy coefficient on a rule (`self.taken` lists those summands) is fixed at one value.
        The row is then linear in the data, and need hold on only a part of them, so the optimum of
        such rows bounds that of the model. In the first bound, each coefficient goes to its worse
        end, or as far as the budget pays for. If there is a budget, a second has them at their
        cores and spends all of it on the other entries.

        Args:
            sides: An expression for each row.
            varying: All the rows' summands that vary with the data, those of `self.taken` too.
            budgets: For each row, its budget, or inf if that does not bind.
        """
        builder, basis, count = self.builder, self.rules.basis, len(budgets)
        products, centre = Summands.joined(self.taken), self.rules.means(varying)
        coefficients = np.diff(entries_in(builder.program, basis, products, count).indptr)
        # A product or function of entries does not follow from one value, so its row is dropped.
        is_dropped = varying.has(basis.is_formula[varying.atom], count) & (coefficients > 0)
        sides, rows = sides.only(~is_dropped[sides.owner]), np.flatnonzero(is_dropped)
        free = single_terms(builder.variables(len(rows), -np.inf, np.inf)).moved(rows)
        furthest = np.minimum(budgets / np.maximum(coefficients, 1), 1.0)
        return [
            self._rise_at(sides, shares, centre, budgets - shares * coefficients).plus(free)
            for shares in ([furthest, 0 * furthest] if np.isfinite(budgets).any() else [furthest])
        ]

    def _rise_at(self, sides: Summands, shares: Floats, centre: Floats, left: Floats) -> Summands:
        """Return how far each row can rise above its mean, with its coefficients on rules fixed.

        An entry that is fixed as such a coefficient has that value in the rest of its row too.

        Args:
            sides: An expression for each row.
            shares: For each row, how far those coefficients go from their cores (0) to the ends of
                their cuts that make the row greater (1).
            centre: The mean of each basis function.
            left: For each row, the budget that is left for its other entries.
        """
        basis, parts = self.rules.basis, []
        chosen: dict[tuple[int, int], float] = {}  # by row and entry, so that all its uses agree

        def values_of(products: Summands) -> Floats:
            """Fix the fuzzy coefficient of each summand of `products`, and return the values.

            Each goes shares[row] of the way from its core to its worse end, unless `chosen` already
            has a value for that row and entry. What this adds to the row, over the coefficient's
            mean in `centre`, is appended to `parts`.
            """
            row, entry, ends = products.owner, products.atom, self._worse_ends(products)
            cores = np.clip(ends, *(end[entry] for end in basis.core))
            moved = cores + shares[row] * (ends - cores)
            values = np.array(list(map(chosen.setdefault, zip(row, entry, strict=True), moved)))
            parts.append(_with_values(products, values - centre[entry]))
            return values

        deviations = _deviations(self.rules, sides, values_of)
        keys = zip(deviations.owner, basis.atom[deviations.atom], strict=True)
        values = np.array([chosen.get(key, np.nan) for key in keys])
        is_free = np.isnan(values)
        fixed, free = deviations.only(~is_free), deviations.only(is_free)
        moves = basis.values(fixed.atom, values[~is_free, None])[:, 0] - centre[fixed.atom]
        budgets = np.maximum(left, 0)
        rest = worst_rise(self.builder, free, self.origin, self.uncertainty, centre, budgets)
        return Summands.joined([*parts, _with_values(fixed, moves), rest])

    def _widths(self, products: Summands) -> Floats:
        """Return the width of the protected cut of each product's coefficient."""
        return (self.uncertainty.cuts[1] - self.uncertainty.cuts[0])[products.atom]

    def _signs(self, terms: Ints) -> Ints:
        """Return 1 or −1 for each of these variables that keeps to one side of 0, and else 0."""
        return self.rules.adjustable.signs[terms - self.builder.program.terms.first_variable]

    def _worse_ends(self, products: Summands) -> Floats:
        """Return, for each summand weight·a·v, the end of a's protected cut that makes it greater.

        The variable v has a known sign.
        """
        low, high = (end[products.atom] for end in self.uncertainty.cuts)
        return np.where(products.weight * self._signs(products.term) > 0, high, low)

    def _note_if_inexact(self, products: Summands, deviations: Summands, budgets: Floats) -> None:
        """Note a caveat if the worse end of a coefficient may not be its row's worst case.

        That is so if the row has a budget or uses the entry in the other direction too, or if some
        row with a rule holds for fewer data, so that a slack may be needed.

        Args:
            products: The summands in which a fuzzy coefficient multiplies a state or a rule.
            deviations: The rest of what varies with the data in each row.
            budgets: For each row, its budget, or inf if that does not bind.
        """
        basis, first = self.rules.basis, self.builder.program.terms.first_variable
        every = Summands.joined([products, deviations])
        signs = np.concatenate([[1], np.zeros(first - 1), self.rules.adjustable.signs])
        directions = np.sign(every.weight) * np.append(signs, 0)[np.minimum(every.term, len(signs))]
        in_conflict = basis.atoms.in_conflict(basis.atom[every.atom], directions, every.owner)
        is_inexact = in_conflict[: len(products.owner)] | np.isfinite(budgets)[products.owner]
        is_inexact |= self.rules.level < self.uncertainty.treatment.level
        if is_inexact.any():
            caveat = self._unsupported(_WORSE_END, products.only(is_inexact))
            self.builder.caveats.restrictions.append(caveat)

    def _unsupported(self, reason: str, products: Summands) -> Unsupported:
        """Return an error that names the row, variable and entries of the first of `products`.

        Those are summands (fuzzy coefficient)·variable, and `reason` is the message's template.
        """
        program = self.builder.program
        columns = [int(products.term[0]) - program.terms.first_variable]
        entries = program.atoms.entries_of(int(products.atom[0]))
        return Unsupported(reason, self.origin[products.owner[0]], None, columns, entries)


def _observes_coefficient(rules: RuleBasis, products: Summands) -> Mask:
    """Return a mask of the summands a·v in which the rule of v observes an entry of a.

    In `products`, a is a fuzzy coefficient and v a variable. Such a summand is not linear in that
    entry.
    """
    program, change = rules.program, rules.deviations
    place = program.terms.places_of(change.columns, products.term)
    observed = entries_in(program, rules.basis, change.values, len(change.columns))
    shared = observed[np.maximum(place, 0)].multiply(rules.basis.entries[products.atom])
    return (np.ravel(shared.sum(axis=1)) > 0) & (place >= 0)

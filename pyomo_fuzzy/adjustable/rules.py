"""Variables that are decided later, by rules in the data that they have seen.

A rule is y = ȳ + Σ slope·(function − its mean), over functions of single entries (Ben-Tal,
Goryashko, Guslitzer and Nemirovski, 2004). As with a state, y keeps its column, which stands for
its mean ȳ. So a row's mean is the row as it was written, and keeps its dual. The slopes are the
columns after the model's own, and only a row's *deviation* from its mean has them in it.

The basis functions are the entry itself; and for a rule with pieces, one for each inner breakpoint,
which is 1 there and 0 at all others. More pieces only add breakpoints, and so never take a rule
away. The breakpoints lie within the data that every row which matters must hold for, since a piece
that no row has to answer for could be exploited.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_fuzzy.adjustable.expectations import Expectations
from pyomo_fuzzy.adjustable.states import MOST_SUMMANDS, States, Substitution
from pyomo_fuzzy.arrays import Floats, Ints, Mask, sums
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands, starts
from pyomo_fuzzy.programs.treatments import Treatment, as_necessity
from pyomo_fuzzy.runtime.deadline import checked

MOST_SLOPES = 500_000
"""The most slopes in all rules together. There is one for each piece of each observation."""

TOO_LARGE = (
    f"adaptive: the rules of {{variables}} are past the limit of {MOST_SLOPES:,} slopes, or of "
    f"{MOST_SUMMANDS:,} terms in the rows. Let them see less, as Past(..., last=4) does, or use "
    "fewer pieces or periods."
)


@dataclass(frozen=True, eq=False)
class AdjustableVariables:
    """The variables that follow decision rules, and their information sets.

    An *observation* is one entry in the information set of one variable. They are numbered in the
    order of their variables.

    Attributes:
        program: In which the states that follow no rule have been put in. In `written`, none has.
        states: Those that follow a rule, as the stock follows an output that adapts.
        variable: For each observation, the place of its variable in `columns`.
        entry: For each observation, its entry, as `CompiledModel.observed` numbers them.
        observable: Each entry of that numbering as a sum of atoms. Only a computed entry has more
            than one.
        pieces: How many linear pieces a rule has in each observation.
        signs: For each variable of the program: 1 or −1 if its crisp rows and bounds keep it to
            that side of 0, or else 0.
    """

    program: FuzzyProgram
    written: FuzzyProgram
    states: States | None
    columns: Ints
    variable: Ints
    entry: Ints
    observable: Summands
    pieces: int
    signs: Ints

    @cached_property
    def dependent(self) -> Ints:
        """The columns of the dependent variables: those with a rule, then the states of those."""
        return self.columns if self.states is None else np.append(self.columns, self.states.columns)

    def in_summands(self, program: FuzzyProgram, summands: Summands) -> Mask:
        """Return a mask of the summands that have a rule, or a state that follows one."""
        return program.terms.have(self.dependent, summands.term)

    @cached_property
    def relations(self) -> Mask:
        """Which relations have a rule in them, and do not define a state."""
        has_rule = self.program.relations_with(self.in_summands(self.program, self.program.sides))
        if self.states is not None:
            has_rule[self.states.equalities] = False
        return has_rule

    @cached_property
    def observed(self) -> Summands:
        """Expression k is the value of observation k, as a sum of atoms."""
        return self.observable.gathered(self.entry)

    @cached_property
    def spreads(self) -> Floats:
        """A finite width for the values of each observation."""
        observed, spreads = self.observed, Basis(self.program.atoms).spreads
        return sums(observed.owner, abs(observed.weight) * spreads[observed.atom], len(self.entry))

    @cached_property
    def units(self) -> Floats:
        """For each observation, the slope that one unit of its linear column stands for.

        It is the power of 2 nearest to 1/spread. So the column is measured in its variable's
        units; or else a solver could take a real slope for 0.
        """
        return np.exp2(-np.round(np.log2(self.spreads)))

    @property
    def too_large(self) -> Unsupported:
        """The error for rules that are past a limit of size."""
        return Unsupported(TOO_LARGE, columns=self.columns.tolist())


@dataclass(frozen=True, eq=False)
class RuleBasis:
    """The rules of one solve, with a column for each slope: the weight of one basis function.

    Attributes:
        program: With those columns.
        basis: The atoms, and the hinges that the basis functions are sums of.
        observation: For each slope, in order. The first of an observation is its linear one.
        shapes: For each slope, its basis function, with `term` unused. Atom 0 stands for the
            observation itself, and any other is a hinge of it.
        level: The level of `Necessity` up to which every row with a rule holds, with no budget.
        is_for_mean: Whether the cost is the mean, which counts data that a level leaves out.
        is_relaxed: Whether rows are to be relaxed where their exact form is out of reach.
    """

    adjustable: AdjustableVariables
    program: FuzzyProgram
    basis: Basis
    observation: Ints
    shapes: Summands
    level: float
    is_for_mean: bool
    is_relaxed: bool

    @classmethod
    def of(
        cls,
        adjustable: AdjustableVariables,
        treatments: Sequence[Treatment],
        reach: float = 1.0,
        is_for_mean: bool = True,
        is_relaxed: bool = False,
    ) -> RuleBasis:
        """Choose the basis functions of each observation, and give each a column for its slope.

        An observation is one entry that one variable sees. It gets one linear function, and with
        pieces one more for each inner breakpoint.

        Args:
            treatments: Those of the rows that have rules.
            reach: The breakpoints lie within the cut that `Necessity(reach)` protects.
            is_for_mean: Whether the objective is a mean, and not a worst case.
            is_relaxed: Whether to relax rows that have no exact form, so as to get a bound.
        """
        necessities = filter(None, map(as_necessity, treatments))
        level = min((each.level if each.is_plain else 0.0 for each in necessities), default=1.0)
        count, pieces = len(adjustable.entry), adjustable.pieces
        # Each hinge is evaluated at each breakpoint, which makes pieces² summands.
        if count * pieces > MOST_SLOPES or count * pieces**2 > MOST_SUMMANDS:
            raise adjustable.too_large
        # With pieces, an observation is a single atom. Without, the crisp atom 0 gets no function.
        atom = adjustable.observed.atom if pieces > 1 else np.zeros(count, int)
        plain = Basis(adjustable.program.atoms)
        basis, functions, of_atom = _interpolation_basis(plain, np.union1d(0, atom), pieces, reach)
        begin, end = (np.searchsorted(of_atom, atom, side) for side in ("left", "right"))
        observation = np.repeat(np.arange(count), 1 + end - begin)
        number = np.arange(len(observation)) - np.searchsorted(observation, observation)
        linear, piecewise = np.flatnonzero(number == 0), np.flatnonzero(number > 0)
        functions = functions.gathered(begin[observation[piecewise]] + number[piecewise] - 1)
        shapes = Summands.crisp(linear, 0 * linear, adjustable.units)
        shapes = shapes.plus(functions.moved(piecewise))
        program = adjustable.program.with_variables(len(observation))
        return cls(adjustable, program, basis, observation, shapes, level, is_for_mean, is_relaxed)

    @property
    def slopes(self) -> Ints:
        """The column of each slope. They are the last of the program."""
        count = self.program.terms.variables
        return np.arange(count - len(self.observation), count)

    @property
    def sizes(self) -> Floats:
        """For each slope column: how far one unit of it can move its variable.

        A piecewise basis function has the height 1. The first slope of each observed entry is the
        linear one, whose function spans the entry's spread times the column's scale in `units`.
        """
        sizes = np.ones(len(self.observation))
        sizes[starts(self.observation)] = self.adjustable.spreads * self.adjustable.units
        return sizes

    @cached_property
    def expectations(self) -> Expectations:
        return Expectations(self.basis)

    def means(self, summands: Summands) -> Floats:
        """Return an array over the basis, with the mean of each function in `summands`."""
        return self.expectations.means(summands.atom)

    @cached_property
    def deviations(self) -> Substitution:
        """The substitution of Σ slope·(basis function) for each adjustable variable.

        Each slope is a column of the program. In `shapes`, atom 0 stands for the observed entry
        itself, which is put in here. Constants and the functions' means are left out.
        """
        adjustable, shapes = self.adjustable, self.shapes
        linear = shapes.only(shapes.atom == 0)
        observed = adjustable.observed.gathered(self.observation[linear.owner])
        observed = observed.times_each(linear.weight).moved(linear.owner)
        every = Summands.joined([observed.only(observed.atom > 0), shapes.only(shapes.atom > 0)])
        every = replace(every, term=self.program.terms.first_variable + self.slopes[every.owner])
        values = every.moved(adjustable.variable[self.observation]).merged()
        return Substitution(adjustable.columns, values, adjustable.too_large)

    @cached_property
    def reacting(self) -> Ints:
        """The columns of the adjustable variables whose information sets are not empty."""
        return self.adjustable.columns[np.unique(self.adjustable.variable)]

    @cached_property
    def states(self) -> Substitution:
        """The substitution that writes each state that depends on a rule in data and decisions.

        It is empty if there is no such state.
        """
        states, too_large = self.adjustable.states, self.adjustable.too_large
        if states is None:
            return Substitution(np.empty(0, int), self.shapes.only(slice(0)), too_large)
        return replace(states.substitution(self.program.terms), too_large=too_large)

    def with_slopes(self, summands: Summands) -> Summands:
        """Return the part of each expression that varies with the data, with the rules put in.

        The expressions must have no state, and no fuzzy coefficient on a rule.
        """
        crisp, terms = summands.only(summands.atom == 0), self.program.terms
        return summands.only(summands.atom > 0).plus(self.deviations.expanded(crisp, terms)[0])


def _breakpoint_shares(count: int) -> Floats:
    """Return the first `count` of 0, 1, 1/2, 3/4, 1/4, 7/8, …: each halves a widest gap."""
    finer = (1 - k / 2**depth for depth in itertools.count(1) for k in range(1, 2**depth, 2))
    return np.fromiter(itertools.chain([0, 1], finer), float, count)


def _interpolation_basis(
    plain: Basis, entries: Ints, pieces: int, reach: float
) -> tuple[Basis, Summands, Ints]:
    """Build the piecewise linear functions that are 1 at one inner breakpoint and 0 at the others.

    A function is a sum of three hinges max(entry − at, 0): at its own breakpoint and at the two
    beside it.

    Args:
        plain: The basis of the atoms, with no hinges.
        entries: The atoms to build functions of, in rising order.
        pieces: The breakpoints of an entry are the ends of pieces // 2 + 1 of its cuts.
        reach: The levels of those cuts run from 1 − reach to 1.

    Returns:
        `plain` with those hinges; the functions, as sums over that basis in which atom 0 stands for
        the entry itself; and the entry of each function, in rising order.
    """
    levels = 1 - reach * _breakpoint_shares(pieces // 2 + 1)
    ends = np.hstack(plain.atoms.table.cuts(entries, np.tile(levels, (len(entries), 1))))
    at, weights = [], []  # for each entry, shape (functions, 3)
    for points in checked(ends):
        points = np.unique(points[np.isfinite(points)])
        up, down = 1 / np.diff(points)[:-1], 1 / np.diff(points)[1:]
        at.append(np.column_stack([points[:-2], points[1:-1], points[2:]]))
        weights.append(np.column_stack([up, -up - down, down]))
    entry = np.repeat(entries, list(map(len, at)))
    owner = np.repeat(np.arange(len(entry)), 3)
    of, points = entry[owner], np.vstack(at).ravel()
    # No data lie past the support. So a hinge at its low end is a line, and one at its high end 0.
    is_line, is_zero = points <= plain.support[0][of], points >= plain.support[1][of]
    is_hinge, hinge = ~is_line & ~is_zero, np.zeros(len(owner), int)
    basis, hinge[is_hinge] = Basis.with_hinges(plain.atoms, of[is_hinge], points[is_hinge])
    functions = Summands(owner, 0 * owner, hinge, np.vstack(weights).ravel())
    return basis, functions.only(~is_zero), entry

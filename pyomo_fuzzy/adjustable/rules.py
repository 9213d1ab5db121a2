"""Variables that are decided later, by rules in the data that they have seen.

A rule is y = ȳ + Σ slope·(function − its mean), over functions of single entries (Ben-Tal,
Goryashko, Guslitzer and Nemirovski, 2004). As with a state, y keeps its column, which stands for
its mean ȳ. So a row's mean is the row as it was written, and keeps its shadow price. The slopes are
the columns after the model's own, and only a row's *deviation* from its mean has them in it.

The functions are the entry itself; and for a rule with pieces, a hat on each inner break, which is
0 at all other breaks. More pieces only add breaks, and so never take a rule away. The breaks lie
within the data that every row which matters must hold for, since a piece that no row has to answer
for would be used to cheat.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from pyomo_fuzzy.adjustable.expectations import Expectations, NoMean
from pyomo_fuzzy.adjustable.states import MOST_SUMMANDS, States, Substitution
from pyomo_fuzzy.arrays import Floats, Ints, Mask, sums
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands, starts
from pyomo_fuzzy.programs.treatments import Treatment, as_necessity
from pyomo_fuzzy.runtime.deadline import checked

MOST_SLOPES = 500_000
"""In all rules together: one for each piece, in each entry that a variable sees."""

TOO_LARGE = (
    f"adaptive: the rules of {{variables}} are past the limit of {MOST_SLOPES:,} slopes, or of "
    f"{MOST_SUMMANDS:,} terms in the rows. Let them see less, as Past(..., last=4) does, or use "
    "fewer pieces or periods."
)
_NO_MEAN = (
    "With adaptive=, a cost is its mean over the data, and none could be found for a term in "
    "{entries}. Their tails may be too heavy, or too many of them share one function. Give the "
    "term a FuzzyParam of its own, with finite ends."
)


@dataclass(frozen=True, eq=False)
class AdjustableVariables:
    """Which variables adapt, and to what. A *sight* is one observation that one of them sees.

    Attributes:
        program: In which the states that follow no rule have been put in. In `written`, none has.
        states: Those that follow a rule, as the stock follows an output that adapts.
        variable: For each sight, in order, its place in `columns`. `observation` is what it sees.
        observations: Each as a sum of entries. Only a computed entry has more than one.
        signs: For each variable of the program: 1 or −1 if its crisp rows and bounds keep it to
            that side of 0, or else 0.
    """

    program: FuzzyProgram
    written: FuzzyProgram
    states: States | None
    columns: Ints
    variable: Ints
    observation: Ints
    observations: Summands
    pieces: int
    signs: Ints

    @cached_property
    def followers(self) -> Ints:
        """The columns of the variables that are a rule, or follow one."""
        return np.append(self.columns, [] if self.states is None else self.states.columns).astype(
            int
        )

    def in_summands(self, program: FuzzyProgram, summands: Summands) -> Mask:
        """Which summands have one of those variables."""
        return program.terms.have(self.followers, summands.term)

    @cached_property
    def relations(self) -> Mask:
        """Which relations have a rule in them, and do not settle a state."""
        found = self.program.relations_with(self.in_summands(self.program, self.program.sides))
        if self.states is not None:
            found[self.states.equalities] = False
        return found

    @cached_property
    def spreads(self) -> Floats:
        """For each sight, a width of what it sees."""
        seen = self.observations.gathered(self.observation)
        spreads = Basis(self.program.atoms).spreads
        return sums(seen.owner, abs(seen.weight) * spreads[seen.atom], len(self.observation))

    def require_room(self, count: int, most: int = MOST_SUMMANDS) -> None:
        if count > most:
            raise Unsupported(TOO_LARGE, columns=self.columns.tolist())


@dataclass(frozen=True, eq=False)
class RuleBasis:
    """The rules of one solve, with a column for each slope.

    Attributes:
        program: With those columns.
        sight: For each slope, in order.
        shapes: For each slope, its function, with `term` unused. Atom 0 stands for the observation
            itself, and any other is a hinge of it.
        level: The level of `Necessity` up to which every row with a rule holds, with no budget.
        is_for_mean: Whether the cost is the mean, which counts data that a level leaves out.
        is_relaxed: Whether rows are to be relaxed where their exact form is out of reach.
    """

    adjustable: AdjustableVariables
    program: FuzzyProgram
    basis: Basis
    sight: Ints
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
        """`treatments` are those of the rows that have rules. The breaks lie within the cut that
        `Necessity(reach)` protects."""
        necessities = list(filter(None, map(as_necessity, treatments)))
        level = min((own.level if own.is_plain else 0.0 for own in necessities), default=1.0)
        program, observations, seen = (
            adjustable.program,
            adjustable.observations,
            adjustable.observation,
        )
        entry = np.zeros(seen.max(initial=0) + 1, int)  # with pieces, an observation has only one
        adjustable.require_room(len(seen) * adjustable.pieces, MOST_SLOPES)
        adjustable.require_room(
            len(seen) * adjustable.pieces**2
        )  # each hinge is taken at each break
        if adjustable.pieces > 1:
            entry[seen] = observations.gathered(seen).atom
        basis, hats, hat_entry = _hats(
            Basis(program.atoms), np.unique(entry), adjustable.pieces, reach
        )
        begin, end = (np.searchsorted(hat_entry, entry[seen], side) for side in ("left", "right"))
        sight = np.repeat(np.arange(len(seen)), 1 + end - begin)
        own = np.arange(len(sight))
        number = own - np.searchsorted(sight, sight)  # 0 for the straight part
        straight, bent = own[number == 0], own[number > 0]
        bends = hats.gathered(begin[sight[bent]] + number[bent] - 1).moved(bent)
        # A slope is measured in its variable's units, or a solver could take a real one for 0.
        units = np.exp2(-np.round(np.log2(adjustable.spreads))).astype(float)
        shapes = Summands.crisp(straight, 0 * straight, units).plus(bends)
        wider = program.with_variables(len(sight))
        return cls(adjustable, wider, basis, sight, shapes, level, is_for_mean, is_relaxed)

    @property
    def slopes(self) -> Ints:
        """Their columns."""
        count = self.program.terms.variables
        return np.arange(count - len(self.sight), count)

    @property
    def sizes(self) -> Floats:
        """For each slope: how far one unit of it can move its variable. A hat's height is 1."""
        sizes, straight = np.ones(len(self.sight)), starts(self.sight)
        sizes[straight] = self.adjustable.spreads * self.units
        return sizes

    @property
    def units(self) -> Floats:
        """For each sight: the slope in its observation that one unit of its first column gives."""
        return self.shapes.gathered(np.flatnonzero(starts(self.sight))).weight

    @cached_property
    def draws(self) -> Expectations:
        return Expectations(self.basis)

    def means(self, summands: Summands) -> Floats:
        return means_of(self.draws, summands)

    @cached_property
    def deviations(self) -> Substitution:
        """Puts Σ slope·function in the place of an adaptive variable. The means are left out."""
        adjustable, shapes = self.adjustable, self.shapes
        straight = shapes.only(shapes.atom == 0)
        seen = adjustable.observations.gathered(adjustable.observation[self.sight[straight.owner]])
        seen = seen.times_each(straight.weight).moved(straight.owner)
        every = Summands.joined([seen.only(seen.atom > 0), shapes.only(shapes.atom > 0)])
        every = replace(every, term=self.program.terms.first_variable + self.slopes[every.owner])
        values = every.moved(adjustable.variable[self.sight]).merged()
        return Substitution(adjustable.columns, values, adjustable.require_room)

    @cached_property
    def reacting(self) -> Ints:
        """The columns of the adaptive variables that see something."""
        return self.adjustable.columns[np.unique(self.adjustable.variable)]

    @cached_property
    def states(self) -> Substitution:
        """Puts the data and the decisions in the place of a state that follows a rule."""
        states, require_room = self.adjustable.states, self.adjustable.require_room
        if states is None:
            return Substitution(np.empty(0, int), self.shapes.only(slice(0)), require_room)
        return replace(states.substitution(self.program.terms), require_room=require_room)

    def with_slopes(self, summands: Summands) -> Summands:
        """The deviations of expressions that have no state, and no fuzzy factor on a rule."""
        crisp, terms = summands.only(summands.atom == 0), self.program.terms
        return summands.only(summands.atom > 0).plus(self.deviations.expanded(crisp, terms)[0])


def means_of(draws: Expectations, summands: Summands) -> Floats:
    """An array over the basis, with the mean of each function in `summands`."""
    try:
        return draws.means(summands.atom)
    except NoMean as error:
        refuse_for(error)


def refuse_for(error: NoMean) -> NoReturn:
    raise Unsupported(_NO_MEAN, entries=error.entries) from None


def _break_shares(count: int) -> Floats:
    """The first of 0, 1, 1/2, 3/4, 1/4, 7/8, 5/8, …: each halves one of the widest gaps."""
    finer = (1 - k / 2**depth for depth in itertools.count(1) for k in range(1, 2**depth, 2))
    return np.fromiter(itertools.chain([0, 1], finer), float, count)


def _hats(plain: Basis, entries: Ints, pieces: int, reach: float) -> tuple[Basis, Summands, Ints]:
    """A basis with the hinges that they take; the hats, as `RuleBasis.shapes`; and each one's
    entry."""
    levels = 1 - reach * _break_shares(pieces // 2 + 1)
    ends = np.hstack(plain.atoms.table.cuts(entries, np.tile(levels, (len(entries), 1))))
    hat_entry: list[int] = []
    at, weights = [np.empty((0, 3))], [np.empty((0, 3))]
    for entry, points in checked(zip(entries.tolist(), ends, strict=True)):
        points = np.unique(points[np.isfinite(points)])
        up, down = 1 / np.diff(points)[:-1], 1 / np.diff(points)[1:]
        at.append(np.column_stack([points[:-2], points[1:-1], points[2:]]))
        weights.append(np.column_stack([up, -up - down, down]))
        hat_entry += [entry] * len(up)
    hat = np.repeat(np.arange(len(hat_entry)), 3)
    of, points = np.array(hat_entry, int)[hat], np.vstack(at).ravel()
    # No data lie past the support. So a hinge at its low end is a line, and one at its high end 0.
    is_line, is_zero = points <= plain.support[0][of], points >= plain.support[1][of]
    is_hinge, function = ~is_line & ~is_zero, np.zeros(len(hat), int)
    basis, function[is_hinge] = Basis.with_hinges(plain.atoms, of[is_hinge], points[is_hinge])
    hats = Summands(hat, 0 * hat, function, np.vstack(weights).ravel()).only(~is_zero)
    return basis, hats, np.array(hat_entry, int)

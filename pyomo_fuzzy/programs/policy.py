"""Rules with numbers for their slopes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.programs.arrays import (
    Floats,
    Ints,
    Matrix,
    assemble,
    largest,
    sums,
)
from pyomo_fuzzy.programs.reductions.rules import Adapting, Rules

_NOISE = 1e-10  # of a variable's size: a reaction that a solver meant to be 0
_DUST = 1e-13  # the same, of the largest variable


@dataclass(frozen=True, eq=False)
class Policy:
    """Each adaptive variable is its constant + Σ slope·(observation − mode) + Σ weight·bend.

    A bend is max(observation − at, 0) if `at` is no lower than the mode, and else
    max(at − observation, 0). So the constant is the value at the modes.

    Attributes:
        modes: For each sight. So are the `slopes`.
        sight: For each bend, in order. So are `at` and `weight`.
    """

    adapting: Adapting
    constants: Floats
    modes: Floats
    slopes: Floats
    sight: Ints
    at: Floats
    weight: Floats

    @classmethod
    def found(cls, rules: Rules, x: Floats) -> Policy:
        """That of a solution."""
        adapting, basis, count = rules.adapting, rules.basis, len(rules.adapting.variable)
        shapes = rules.shapes.times_each(x[rules.slopes]).moved(rules.sight).merged()
        seen = adapting.observations.gathered(adapting.observation)

        def observed(values: Floats) -> Floats:
            return sums(seen.owner, seen.weight * values[seen.atom], count)

        modes, bends = observed(basis.modes), shapes.only(shapes.atom > 0)
        sight, at = bends.owner, basis.hinge_at[bends.atom - len(basis.atoms)]
        slopes = sums(shapes.owner, shapes.weight * (shapes.atom == 0), count)
        offsets = slopes * (modes - observed(rules.means(seen)))
        at_mode = np.maximum(modes[sight] - at, 0.0) - rules.means(bends)[bends.atom]
        offsets += sums(sight, bends.weight * at_mode, count)
        constants = x[adapting.columns] + sums(adapting.variable, offsets, len(adapting.columns))
        slopes += sums(sight, bends.weight * (at < modes[sight]), count)
        return cls(adapting, constants, modes, slopes, sight, at, bends.weight)._cleaned()

    def _cleaned(self) -> Policy:
        variable = self.adapting.variable
        spreads = self.adapting.spreads
        count = len(self.constants)
        straight, bent = abs(self.slopes) * spreads, abs(self.weight) * spreads[self.sight]
        sizes = np.maximum(abs(self.constants), largest(variable, straight, count))
        sizes = np.maximum(sizes, largest(variable[self.sight], bent, count))
        noise = np.maximum(_NOISE * sizes, min(_DUST * sizes.max(initial=0.0), _NOISE))
        is_real = bent > noise[variable[self.sight]]
        return replace(
            self,
            constants=np.where(abs(self.constants) > noise, self.constants, 0.0),
            slopes=np.where(straight > noise[variable], self.slopes, 0.0),
            sight=self.sight[is_real],
            at=self.at[is_real],
            weight=self.weight[is_real],
        )

    @cached_property
    def functions(self) -> tuple[Basis, Matrix]:
        """A basis, and each adaptive variable as a row over it."""
        adapting, sight, count = self.adapting, self.sight, len(self.modes)
        seen = adapting.observations.gathered(adapting.observation)
        is_below = self.at < self.modes[sight]
        entry = seen.atom[np.searchsorted(seen.owner, sight)]
        basis, hinges = Basis.with_hinges(adapting.program.atoms, entry, self.at)
        slopes = self.slopes - sums(sight, self.weight * is_below, count)
        shifts = sums(sight, self.weight * is_below * self.at, count) - self.slopes * self.modes
        own, seen = np.arange(len(self.constants)), seen.times_each(slopes).moved(adapting.variable)
        rows = np.concatenate([own, adapting.variable, seen.owner, adapting.variable[sight]])
        columns = np.concatenate([0 * own, 0 * adapting.variable, seen.atom, hinges])
        weights = np.concatenate([self.constants, shifts, seen.weight, self.weight])
        found = assemble(rows, columns, weights, (len(own), len(basis)))
        found.eliminate_zeros()
        return basis, found

"""The functions of the data that a rule is a weighted sum of."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.numbers.atoms import Atoms, Mask
from pyomo_fuzzy.numbers.combinations import Floats, Ints


@dataclass(frozen=True, eq=False)
class Basis:
    """The atoms, and after them hinges max(entry − at, 0), in order of entry and of `at`."""

    atoms: Atoms
    hinge_entry: Ints = field(default_factory=lambda: np.empty(0, int))
    hinge_at: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def with_hinges(cls, atoms: Atoms, entry: Ints, at: Floats) -> tuple[Basis, Ints]:
        """A basis that has these hinges, and the number of each. They may be repeated."""
        hinges, place = np.unique(np.column_stack([entry, at]), axis=0, return_inverse=True)
        return cls(atoms, hinges[:, 0].astype(int), hinges[:, 1]), len(atoms) + place.ravel()

    def __len__(self) -> int:
        return len(self.atoms) + len(self.hinge_at)

    @cached_property
    def atom(self) -> Ints:
        """For each function: the atom that it is, or is a hinge of."""
        return np.append(np.arange(len(self.atoms)), self.hinge_entry)

    @cached_property
    def is_formula(self) -> Mask:
        return np.isin(np.arange(len(self)), list(self.atoms.formulas))

    @cached_property
    def core(self) -> tuple[Floats, Floats]:
        return self.atoms.cuts(1.0)

    @cached_property
    def support(self) -> tuple[Floats, Floats]:
        return self.atoms.cuts(0.0)

    @cached_property
    def modes(self) -> Floats:
        """The middle of each atom's core."""
        return (self.core[0] + self.core[1]) / 2

    @cached_property
    def spreads(self) -> Floats:
        """A width for each atom that is finite, and 0 only if it is crisp."""
        whole, middle = self.support[1] - self.support[0], np.subtract(*self.atoms.cuts(0.5)[::-1])
        return np.where(np.isfinite(whole), whole, 2 * middle)

    @cached_property
    def entries(self) -> sp.csr_array:
        """A row for each function, with a 1 for each entry in it that is not crisp."""
        rows = np.flatnonzero(~self.is_formula)
        inside = [(k, e) for k in self.atoms.formulas for e in self.atoms.entries_of(k)]
        pairs = np.vstack([np.column_stack([rows, self.atom[rows]]), np.reshape(inside, (-1, 2))])
        row, entry = pairs[self.spreads[pairs[:, 1].astype(int)] > 0].astype(int).T
        return sp.csr_array((np.ones(len(row)), (row, entry)), (len(self), len(self.atoms)))

    def values(self, functions: Ints, points: Floats) -> Floats:
        """Each function where its atom has the values in its row of `points`."""
        at = np.append(np.full(len(self.atoms), np.nan), self.hinge_at)[functions, None]
        return np.where(np.isnan(at), points, np.maximum(points - at, 0.0))

    def breaks(self, entries: Ints) -> Floats:
        """A row for each entry, with where its hinges are. A short one is filled with the mode."""
        begin, end = (np.searchsorted(self.hinge_entry, entries, s) for s in ("left", "right"))
        places = begin[:, None] + np.arange((end - begin).max(initial=0))
        found = self.hinge_at[np.minimum(places, len(self.hinge_at) - 1)]
        return np.where(places < end[:, None], found, self.modes[entries, None])

    def corners(self, entries: Ints, low: Floats, high: Floats) -> Floats:
        """A row for each entry, with the points of [low, high] at which a sum of its functions may
        be least or greatest, or a budget begins to count. They rise, and may be repeated."""
        core = [end[entries] for end in self.core]
        points = np.column_stack([low, high, *core, self.breaks(entries)])
        return np.sort(np.clip(points, low[:, None], high[:, None]), axis=1)

    @np.errstate(invalid="ignore", divide="ignore")
    def shares(self, entries: Ints, corners: Floats) -> Floats:
        """Each one's distance from the core, as a share of that of the last on its side."""
        low, high = (end[entries, None] for end in self.core)
        below = np.where(corners < low, (low - corners) / (low - corners[:, :1]), 0.0)
        return np.where(corners > high, (corners - high) / (corners[:, -1:] - high), below)

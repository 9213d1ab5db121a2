"""Euclidean norms of linear forms, as terms of a problem."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.programs.arrays import (
    Floats,
    Ints,
    Mask,
    Matrix,
    assemble,
    largest,
    row_numbers,
    sums,
)
from pyomo_fuzzy.taylor.definitions import tolerances as tol

_NO_FORMS = Matrix((0, 0))


@dataclass(frozen=True, eq=False)
class Norms:
    """Terms weight·‖y‖, each in the row `owner`. Entry i of forms·x + offset is in group[i]."""

    forms: Matrix = field(default_factory=lambda: _NO_FORMS)
    offset: Floats = field(default_factory=lambda: np.empty(0))
    group: Ints = field(default_factory=lambda: np.empty(0, int))
    weight: Floats = field(default_factory=lambda: np.empty(0))
    owner: Ints = field(default_factory=lambda: np.empty(0, int))

    def __len__(self) -> int:
        return len(self.weight)

    def only(self, keep: Mask) -> Norms:
        kept = np.flatnonzero(keep[self.group])
        group = (np.cumsum(keep) - 1)[self.group[kept]]
        own = {"weight": self.weight[keep], "owner": self.owner[keep]}
        return replace(self, forms=self.forms[kept], offset=self.offset[kept], group=group, **own)

    def in_units(self, shift: Floats, unit: Floats) -> tuple[Norms, Floats]:
        """The norms in (x − shift)/unit, each divided by its largest slope; and those slopes."""
        if not len(self):
            return self, np.empty(0)
        forms = Matrix(self.forms @ sp.diags_array(unit))
        size = largest(self.group[row_numbers(forms)], forms.data, len(self))
        size[size == 0] = 1.0
        forms = Matrix(sp.diags_array(1 / size[self.group]) @ forms)
        offset = (self.forms @ shift + self.offset) / size[self.group]
        return replace(self, forms=forms, offset=offset), size

    def directions(self, x: Floats) -> tuple[Floats, Floats]:
        """Each ‖y‖, and y/‖y‖. At y = 0 the direction is 0, which is a subgradient."""
        y, size = self.forms @ x + self.offset, abs(self.forms) @ abs(x) + abs(self.offset)
        lengths = np.sqrt(sums(self.group, y * y, len(self)))
        real = lengths > tol.SOLVE_ERROR * sums(self.group, size, len(self))
        return lengths, y / np.where(real, lengths, np.inf)[self.group]

    def gradients(self, directions: Floats) -> Matrix:
        """The gradient of each ‖y‖, as a row."""
        count = len(self.group)
        return assemble(self.group, np.arange(count), directions, (len(self), count)) @ self.forms

    def hessian(self, x: Floats, multipliers: Floats) -> Matrix:
        """That of Σ multiplier·‖y‖: (F′F − ∇∇′)/‖y‖ for each."""
        lengths, directions = self.directions(x)
        has_direction = sums(self.group, abs(directions), len(self)) > 0
        bend = multipliers / np.where(has_direction, lengths, np.inf)
        slopes = self.gradients(directions)
        whole = self.forms.T @ sp.diags_array(bend[self.group]) @ self.forms
        return Matrix(whole - slopes.T @ sp.diags_array(bend) @ slopes)

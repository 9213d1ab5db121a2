"""Linear cuts under norms.

t ≥ ‖y‖ holds exactly when there are s with Σs ≤ t and sᵢ ≥ yᵢ²/t. Each of those is convex, with
the tangents sᵢ ≥ 2a·yᵢ − a²·t. Cuts on single entries combine freely, so far fewer are needed than
on the whole norm (Vielma, Dunning, Huchette and Lubin, 2017).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.programs.arrays import Floats, Ints, Matrix, assemble, largest, row_numbers
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.taylor.definitions.norms import Norms
from pyomo_fuzzy.taylor.definitions.problem import OBJECTIVE

_DIGITS = 7  # to which two tangents must differ


@dataclass(frozen=True, eq=False)
class ConeCuts:
    """For each cut, its entry of y and its a."""

    norms: Norms
    entry: Ints
    slope: Floats

    @classmethod
    def first(cls, norms: Norms) -> ConeCuts:
        """Cuts that are exact along each axis, and along the diagonals."""
        even = 1 / np.sqrt(np.bincount(norms.group))[norms.group]
        none = cls(norms, np.empty(0, int), np.empty(0))
        return none._with([even, -even, np.ones(len(even)), -np.ones(len(even))])

    def touching(self, points: list[Floats]) -> ConeCuts:
        """These cuts, and those that are exact at each of `points`."""
        return self._with([self.norms.directions(x)[1] for x in points])

    def _with(self, directions: list[Floats]) -> ConeCuts:
        entry = np.append(self.entry, np.tile(np.arange(len(self.norms.group)), len(directions)))
        slope = np.concatenate([self.slope, *directions])
        keys = np.column_stack([entry, slope.round(_DIGITS)])
        kept = np.sort(np.unique(keys, axis=0, return_index=True)[1])
        kept = kept[keys[kept, 1] != 0]
        return replace(self, entry=entry[kept], slope=slope[kept])

    def attached(self, lp: LinearProgram) -> LinearProgram:
        """`lp` with the columns y, s and t, in which t stands for each norm in its owner."""
        norms, first = self.norms, len(lp.cost)
        count, own, forms = len(norms.group), np.arange(len(norms.group)), norms.forms
        y, s, t = first + own, first + count + own, first + 2 * count + np.arange(len(norms))
        unit = largest(norms.group[row_numbers(forms)], forms.data, len(norms))
        unit[unit == 0] = 1.0
        weight, in_row = norms.weight * unit, norms.owner != OBJECTIVE
        lp = lp.with_columns(count, 0.0, -np.inf, np.inf).with_columns(count, 0.0, 0.0, np.inf)
        lp = lp.with_columns(len(norms), np.where(in_row, 0.0, weight), 0.0, np.inf)
        used = assemble(norms.owner[in_row], t[in_row], weight[in_row], lp.matrix.shape)
        lp, width = replace(lp, matrix=Matrix(lp.matrix + used)), len(lp.cost)

        scaled = sp.diags_array(1 / unit[norms.group]) @ forms
        defined = sp.hstack([scaled, Matrix((count, first - forms.shape[1])), -sp.eye_array(count)])
        limits = -norms.offset / unit[norms.group]
        lp = lp.with_rows(Matrix(defined), limits, limits)
        signs = np.append(np.ones(count), -np.ones(len(t)))
        groups = np.append(norms.group, np.arange(len(t)))
        lp = lp.with_rows(assemble(groups, np.append(s, t), signs, (len(t), width)), -np.inf, 0.0)
        entry, a = self.entry, self.slope
        cuts = assemble(
            np.tile(np.arange(len(a)), 3),
            np.concatenate([y[entry], t[norms.group[entry]], s[entry]]),
            np.concatenate([2 * a, -a * a, -np.ones(len(a))]),
            (len(a), width),
        )
        return lp.with_rows(cuts, -np.inf, 0.0)

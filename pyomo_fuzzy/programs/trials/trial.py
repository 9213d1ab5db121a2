"""One plan, ready to be played against sets of data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints
from pyomo_fuzzy.programs.trials.expressions import Expressions
from pyomo_fuzzy.programs.trials.followers import Followers
from pyomo_fuzzy.programs.trials.recourse import Recourse
from pyomo_fuzzy.programs.trials.tally import Misses, Tally


@dataclass(frozen=True, eq=False)
class Trial:
    """The objective and the rows that the plan settles, and what is left to be solved again.

    Attributes:
        rows: The objective, and then for each side of a limit by how much that is passed.
        rooms: For each of those sides, the miss that counts as none.
        limit: For each of them, the number of its limit. There are `limits` in all.
        recourse: The objective and the other rows, if some variables are solved for again.
    """

    followers: Followers
    rows: Expressions
    rooms: Floats
    limit: Ints
    limits: int
    recourse: Recourse | None

    @property
    def width(self) -> int:
        """The most rows that it holds for each set."""
        return self.followers.width + self.rows.width

    def played(self, values: Floats) -> tuple[Floats, Misses]:
        """The objective in each set, and the misses of the rows that the plan settles."""
        found = self.rows.at(values)
        side, own_set = np.nonzero(~(found[1:] <= self.rooms[:, None]))
        return found[0], Misses(self.limit[side], own_set, found[1 + side, own_set])

    def tallied(self, data: Floats) -> tuple[Floats, Tally]:
        """The objective in each set and the counts, for a plan with no recourse."""
        objective, misses = self.played(self.followers.values(data))
        failed = np.zeros(len(objective), bool)
        failed[misses.set] = True
        if len(self.limit) > self.limits:
            misses = misses.merged()
        return objective, Tally.of(misses, failed, self.limits)

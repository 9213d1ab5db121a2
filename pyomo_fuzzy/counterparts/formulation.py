"""How a fuzzy program becomes a crisp one, when all its variables are decided in advance.

Another kind of plan is a subclass in its own folder, which `SolveContext.formulation` chooses.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints
from pyomo_fuzzy.counterparts.builder import ModelBuilder
from pyomo_fuzzy.counterparts.constraints import TreatmentGroups, add_constraints
from pyomo_fuzzy.counterparts.cut_ends import hurwicz_of
from pyomo_fuzzy.counterparts.measures import measured
from pyomo_fuzzy.counterparts.robust import UncertaintySet, worst_case
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.crisp import ADDED
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.treatments import Measure, Necessity


class TieBreak(NamedTuple):
    """Of equally good solutions, take the one with the least Σ weight·|x[column]|.

    Attributes:
        doubt: The sentence for the result, if that solve fails.
    """

    columns: Ints
    weights: Floats
    doubt: str


@dataclass(frozen=True, eq=False)
class Formulation:
    """Writes the constraints and objectives of `program` into a `ModelBuilder`.

    Attributes:
        program: Its first columns are the model's variables. A subclass may add more.
    """

    program: FuzzyProgram

    @property
    def tie_break(self) -> TieBreak | None:
        """How to choose among optima in the columns that were added, if there are any."""
        return None

    def add_constraints(
        self,
        builder: ModelBuilder,
        ranking: Ranking,
        groups: TreatmentGroups,
        satisfaction: float | None,
    ) -> None:
        """Write the crisp rows of all the constraints into a new `builder`.

        Args:
            builder: Gets the rows.
            ranking: For crisp relations, and for `Soft` ones with no ranking of their own.
            groups: Each treatment, with the numbers of the relations that get it.
            satisfaction: The degree to which `Soft` constraints must hold; None for a variable.
        """
        add_constraints(builder, ranking, groups, satisfaction)

    def ranked(self, builder: ModelBuilder, number: int, measure: Measure, sense: int) -> Summands:
        """Return objective `number` as a crisp expression, adding to `builder` what that takes.

        `measure` is a ranking, or weights on (low, mode, high). `sense` is 1 if the result is
        minimised, and −1 if maximised.
        """
        side, direction, origin = np.array([[number], [sense], [ADDED]])
        return measured(builder, side, measure, direction, origin)

    def worst(self, builder: ModelBuilder, cost: Summands, necessity: Necessity) -> Summands:
        """The highest value of the fuzzy expression `cost` on the data that `necessity` covers.

        A plain `Necessity`, with no budget and a fixed level, covers a box, so this is the high end
        of a cut. Any other takes the robust counterpart. `builder` gets the rows that either needs.
        """
        uncertainty = UncertaintySet(necessity, Basis(self.program.atoms))
        if necessity.is_plain:
            return hurwicz_of(builder, cost, np.ones(1, int), np.array([ADDED]), uncertainty.box)
        return worst_case(builder, cost, np.array([ADDED]), uncertainty)

    def annotate(self, block: Any) -> None:
        """Name the added columns on the Pyomo block that `fuzzy.rank` has written."""

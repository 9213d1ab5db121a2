"""The one shape of a reformulation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.taylor.definitions.functions import Functions
from pyomo_fuzzy.taylor.definitions.run import Finding


@dataclass(frozen=True, eq=False)
class Form:
    """A program in another form, with the way there and back. Its value is the same minimisation's.

    Attributes:
        inward: Takes a start to this form. NaN stands for no value.
        back: Takes a finding on this form to one on the program that it was made from.
    """

    program: CrispProgram
    inward: Callable[[Floats], Floats] = lambda x: x
    back: Callable[[Finding], Finding] = lambda found: found

    def then(self, step: Form | None) -> Form:
        """This form, followed by a `step` that was made from its program, if there is one."""
        if step is None:
            return self
        return Form(
            step.program,
            lambda x: step.inward(self.inward(x)),
            lambda found: self.back(step.back(found)),
        )

    @cached_property
    def functions(self) -> Functions:
        return Functions(self.program)


def within(program: CrispProgram, start: Floats) -> Floats:
    """`start`, with the point nearest to 0 where it has no value."""
    return np.where(np.isnan(start), np.clip(0.0, program.lower, program.upper), start)


def cut_to(program: CrispProgram, found: Finding) -> Finding:
    """A finding on a wider program, in the variables and rows of this one."""
    n, duals = program.terms.variables, found.duals
    found = with_points(found, lambda x: x[:n], lambda direction: direction[:n])
    return replace(found, duals=None if duals is None else duals[: len(program.origin)])


def with_points(
    found: Finding, point: Callable[[Floats], Floats], direction: Callable[[Floats], Floats]
) -> Finding:
    """The finding after a change of variables."""
    return replace(
        found,
        x=None if found.x is None else point(found.x),
        ray=None if found.ray is None else (point(found.ray[0]), direction(found.ray[1])),
        steps=tuple(replace(s, centre=point(s.centre), point=point(s.point)) for s in found.steps),
    )

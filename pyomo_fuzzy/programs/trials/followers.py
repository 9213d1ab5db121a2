"""From sets of data to the values of all that follows them: formulas, rules and states."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints, Matrix
from pyomo_fuzzy.programs.trials.expressions import Expressions, Formulas

_RULE_ERROR = 1e-9  # of a rule's terms: how far a solver may have left it off


@dataclass(frozen=True, eq=False)
class Reactions:
    """Rules, each a weighted sum of 1, of its observations, and of hinges on those.

    Attributes:
        seen: For each hinge max(side·(observation − at), 0), its observation.
        weights: A row for each rule, with those three kinds of column in that order.
    """

    observations: Expressions
    seen: Ints
    at: Floats
    side: Floats
    weights: Matrix

    def functions(self, values: Floats) -> Floats:
        observed = self.observations.at(values)
        hinges = np.maximum(self.side[:, None] * (observed[self.seen] - self.at[:, None]), 0.0)
        return np.vstack([values[:1], observed, hinges])


@dataclass(frozen=True, eq=False)
class Followers:
    """The rows of the values are the atoms, then the adaptive variables, and then the states.

    Attributes:
        entries: The atoms that are entries, which are the rows of a set of data.
        formulas: The other atoms.
    """

    height: int
    entries: Ints
    formulas: Formulas
    rules: Reactions
    states: Expressions

    @property
    def width(self) -> int:
        """The most rows that it holds for each set."""
        return self.height + max(self.states.width, self.rules.weights.shape[1])

    @property
    def _rows(self) -> tuple[slice, slice]:
        """Those of the rules, and of the states."""
        first_state = self.height - self.states.weights.shape[0]
        first_rule = first_state - self.rules.weights.shape[0]
        return slice(first_rule, first_state), slice(first_state, None)

    def values(self, data: Floats) -> Floats:
        values, (rules, states) = np.zeros((self.height, data.shape[1])), self._rows
        values[0], values[self.entries] = 1.0, data
        self.formulas.fill(values, values)
        if len(values[rules]):
            values[rules] = self.rules.weights @ self.rules.functions(values)
        if len(values[states]):
            values[states] = self.states.at(values)
        return values

    def errors(self, probes: Floats) -> Floats:
        """How far each row may be off, given the values of a few typical sets."""
        errors, (rules, states) = np.zeros(self.height), self._rows
        if len(errors[rules]):
            magnitudes = abs(self.rules.functions(probes)).max(axis=1)
            errors[rules] = _RULE_ERROR * (abs(self.rules.weights) @ magnitudes)
        if len(errors[states]):
            errors[states] = self.states.rooms(probes, errors)
        return errors

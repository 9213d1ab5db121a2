"""The rules of a plan that adapts, in the user's names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyomo_fuzzy.io.export import as_frame
from pyomo_fuzzy.modeling.maps import Finder, keyed
from pyomo_fuzzy.modeling.reading.reading import Reading
from pyomo_fuzzy.programs.policy import Policy
from pyomo_fuzzy.results import tables
from pyomo_fuzzy.results.coverage import Coverage


class Reaction(NamedTuple):
    """What one entry adds to a rule: slope·(entry − mode), and more past each of its bends.

    Attributes:
        bends: Pairs (at, weight). Each adds weight·max(entry − at, 0), or if `at` lies below the
            mode, weight·max(at − entry, 0).
    """

    entry: Any
    mode: float
    slope: float
    bends: tuple[tuple[float, float], ...] = ()

    def at(self, value: float) -> float:
        past = (w * max(at - value if at < self.mode else value - at, 0.0) for at, w in self.bends)
        return self.slope * (value - self.mode) + sum(past)

    def terms(self) -> Iterator[tuple[float, str]]:
        """Each weight that is not 0, with what it multiplies."""
        name = self.entry.name
        if self.slope:
            yield self.slope, f"({_less(name, self.mode)})" if self.mode else name
        for at, weight in self.bends:
            past = f"{_figure(at)} - {name}" if at < self.mode else _less(name, at)
            yield weight, f"max({past}, 0)"


@dataclass(frozen=True, eq=False, repr=False)
class Rule:
    """How one variable is decided. It prints as a formula.

    Attributes:
        constant: Its value if each entry is at its mode.
        reactions: One for each fuzzy entry that it sees, even if it makes no use of it.
    """

    variable: Any
    constant: float
    reactions: tuple[Reaction, ...]

    @property
    def used(self) -> list[Reaction]:
        """The reactions that are not 0."""
        return [reaction for reaction in self.reactions if reaction.slope or reaction.bends]

    @property
    def formula(self) -> str:
        terms = (term for reaction in self.used for term in reaction.terms())
        parts = "".join(f" {'+-'[w < 0]} {_figure(abs(w))}*{text}" for w, text in terms)
        return _figure(self.constant) + parts

    def __repr__(self) -> str:
        return f"{self.variable.name} = {self.formula}"


class PlanRules(Mapping[Any, Rule]):
    """The `Rule` of each adaptive variable. A key is the variable or its name."""

    def __init__(
        self, rules: Iterable[Rule] = (), coverage: Coverage | None = None, model: Any = None
    ) -> None:
        """With no `model`, the variables and entries are names."""
        self._model, self.coverage = model, coverage or Coverage([], [])
        self._rules = self._keyed((rule.variable, rule) for rule in rules)

    def _keyed(self, pairs: Iterable[tuple[Any, Any]]) -> Any:
        return keyed(pairs, self._model)

    @classmethod
    def of(cls, reading: Reading, policy: Policy, coverage: Coverage) -> PlanRules:
        adapting = policy.adapting
        bends: list[list[tuple[float, float]]] = [[] for _ in policy.modes]
        for sight, *bend in zip(
            *(a.tolist() for a in (policy.sight, policy.at, policy.weight)), strict=True
        ):
            bends[sight].append((bend[0], bend[1]))
        entries = map(reading.observed, adapting.observation.tolist())
        figures = policy.modes.tolist(), (policy.slopes + 0.0).tolist(), map(tuple, bends)
        reactions = list(map(Reaction, entries, *figures))
        starts = np.searchsorted(adapting.variable, np.arange(len(adapting.columns) + 1))
        constants = (policy.constants + 0.0).tolist()
        place = {column: k for k, column in enumerate(adapting.columns.tolist())}
        rules = (
            Rule(
                reading.variables[column], constants[k], tuple(reactions[starts[k] : starts[k + 1]])
            )
            for column in reading.declared_columns()
            if (k := place.get(column)) is not None
        )
        return cls(rules, coverage, reading.model)

    def decide(self, data: Any) -> Any:
        """See `Result.decide`."""
        known = self.coverage.checked(data)
        return self._keyed(
            (rule.variable, rule.constant + sum(r.at(known[r.entry.name]) for r in used))
            for rule, used in ((rule, rule.used) for rule in self.values())
            if all(reaction.entry.name in known for reaction in used)
        )

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each term of each rule."""
        return as_frame(tables.of_rules(self), indexed=False)

    def __getitem__(self, variable: Any) -> Rule:
        if variable not in self._rules:
            raise KeyError(f"{getattr(variable, 'name', variable)} is not one adaptive variable.")
        return self._rules[variable]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._rules)

    def __len__(self) -> int:
        return len(self._rules)

    def __repr__(self) -> str:
        return "\n".join(map(repr, self.values())) or "No variable adapts."


def policy_of(rules: Mapping[Any, Rule], reading: Reading) -> Policy:
    """The way back from `PlanRules.of`, for a reading whose variables see what these rules do."""
    adapting = reading.adapting
    assert adapting is not None
    own = [rules[reading.variables[column]] for column in adapting.columns.tolist()]
    by_name = [{reaction.entry.name: reaction for reaction in rule.reactions} for rule in own]
    sights = zip(adapting.variable.tolist(), adapting.observation.tolist(), strict=True)
    reactions = [by_name[k].pop(reading.observed(number).name) for k, number in sights]
    finder = Finder(reading.model)
    constants = [  # what is left has become crisp since the plan was made
        rule.constant + sum(r.at(finder.find(name).number.core[0]) for name, r in left.items())
        for rule, left in zip(own, by_name, strict=True)
    ]
    modes, slopes = np.array([(r.mode, r.slope) for r in reactions], float).reshape(-1, 2).T
    bends = [(k, *bend) for k, reaction in enumerate(reactions) for bend in reaction.bends]
    sight, at, weight = np.array(bends, float).reshape(-1, 3).T
    return Policy(
        adapting, np.array(constants, float), modes, slopes, sight.astype(int), at, weight
    )


def _figure(value: float) -> str:
    return f"{value + 0.0:.7g}"


def _less(name: str, value: float) -> str:
    return f"{name} {'-+'[value < 0]} {_figure(abs(value))}" if value else name

"""The rules of a plan that adapts, in the user's names.

The data that a plan with rules was made for, by which `decide` checks what it is given.
"""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_fuzzy.adjustable.closed_loop import RuleCoefficients
from pyomo_fuzzy.arrays import Floats, row_ranges
from pyomo_fuzzy.counterparts.builder import Covered
from pyomo_fuzzy.errors import OptionError, first_names
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.maps import Name, flattened, keyed, pairs_of
from pyomo_fuzzy.modeling.nodes import FuzzyEntry
from pyomo_fuzzy.modeling.param import FuzzyParam
from pyomo_fuzzy.numbers.base import finite
from pyomo_fuzzy.programs.treatments import VariableLevel
from pyomo_fuzzy.storage.export import Cell, Table, as_frame
from pyomo_fuzzy.storage.exportable import Record

_MOST_NAMES = 5
_ROUNDING = 1e-9  # of a range, or of a budget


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


class Policy(Mapping[Any, Rule]):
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
    def of(cls, compiled: CompiledModel, policy: RuleCoefficients, coverage: Coverage) -> Policy:
        adjustable = policy.adjustable
        bends: list[list[tuple[float, float]]] = [[] for _ in policy.modes]
        for sight, *bend in zip(
            *(a.tolist() for a in (policy.sight, policy.at, policy.weight)), strict=True
        ):
            bends[sight].append((bend[0], bend[1]))
        entries = map(compiled.observed, adjustable.observation.tolist())
        figures = policy.modes.tolist(), (policy.slopes + 0.0).tolist(), map(tuple, bends)
        reactions = list(map(Reaction, entries, *figures))
        starts = np.searchsorted(adjustable.variable, np.arange(len(adjustable.columns) + 1))
        constants = (policy.constants + 0.0).tolist()
        place = {column: k for k, column in enumerate(adjustable.columns.tolist())}
        rules = (
            Rule(
                compiled.variables[column],
                constants[k],
                tuple(reactions[starts[k] : starts[k + 1]]),
            )
            for column in compiled.names.order
            if (k := place.get(column)) is not None
        )
        return cls(rules, coverage, compiled.model)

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
        return as_frame(rule_table(self), indexed=False)

    def _record(self) -> dict[str, Any]:
        """The keys that version 2 added to the JSON of a result; none if there is no rule."""

        def of_rule(rule: Rule) -> dict[str, Any]:
            reactions = {
                entry.name: {"mode": mode, "slope": slope} | ({"bends": bends} if bends else {})
                for entry, mode, slope, bends in rule.reactions
            }
            return {"constant": rule.constant, "reactions": reactions}

        ranges = {entry.name: ends for entry, *ends in self.coverage.ranges}
        made_for = {"ranges": ranges, "budgets": [row._asdict() for row in self.coverage.budgets]}
        rules = {var.name: of_rule(rule) for var, rule in self.items()}
        return {"rules": rules, "made_for": made_for} if rules else {}

    @classmethod
    def _from_record(cls, record: Record) -> Policy:
        def reaction(name: str, row: Record) -> Reaction:
            bends = tuple((float(at), float(weight)) for at, weight in row.get("bends", ()))
            return Reaction(Name(name), float(row["mode"]), float(row["slope"]), bends)

        def rule(name: str, row: Record) -> Rule:
            reactions = tuple(reaction(*pair) for pair in row["reactions"].items())
            return Rule(Name(name), float(row["constant"]), reactions)

        made_for = record["made_for"]
        ranges = [Range(Name(k), *map(float, ends)) for k, ends in made_for["ranges"].items()]
        budgets = [Budgeted(float(b["budget"]), list(b["entries"])) for b in made_for["budgets"]]
        if any(k not in range(len(ranges)) for row in budgets for k in row.entries):
            raise ValueError("a budget has an entry that is not among the ranges.")
        return cls((rule(*pair) for pair in record["rules"].items()), Coverage(ranges, budgets))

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


def policy_of(rules: Mapping[Any, Rule], compiled: CompiledModel) -> RuleCoefficients:
    """The way back from `Policy.of`, for a reading whose variables see what these rules do."""
    adjustable = compiled.adjustable
    assert adjustable is not None
    own = [rules[compiled.variables[column]] for column in adjustable.columns.tolist()]
    by_entry = [{id(reaction.entry): reaction for reaction in rule.reactions} for rule in own]
    seen = zip(adjustable.variable.tolist(), adjustable.observation.tolist(), strict=True)
    reactions = [by_entry[k].pop(id(compiled.observed(number))) for k, number in seen]
    constants = [  # the entries that are left have become crisp since the plan was made
        rule.constant
        + sum(reaction.at(reaction.entry.number.core[0]) for reaction in left.values())
        for rule, left in zip(own, by_entry, strict=True)
    ]
    modes, slopes = np.array([(r.mode, r.slope) for r in reactions], float).reshape(-1, 2).T
    bends = [(k, *bend) for k, reaction in enumerate(reactions) for bend in reaction.bends]
    sight, at, weight = np.array(bends, float).reshape(-1, 3).T
    return RuleCoefficients(
        adjustable, np.array(constants, float), modes, slopes, sight.astype(int), at, weight
    )


def _figure(value: float) -> str:
    return f"{value + 0.0:.7g}"


def _less(name: str, value: float) -> str:
    return f"{name} {'-+'[value < 0]} {_figure(abs(value))}" if value else name


class Range(NamedTuple):
    """The values of an entry that every row with a rule holds for, and its core."""

    entry: Any
    low: float
    high: float
    core_low: float
    core_high: float

    def share(self, value: float) -> float:
        """How far a value within the range has gone from the core."""
        if value > self.core_high and self.high > self.core_high:
            return (value - self.core_high) / (self.high - self.core_high)
        if value < self.core_low and self.low < self.core_low:
            return (self.core_low - value) / (self.core_low - self.low)
        return 0.0


class Budgeted(NamedTuple):
    """The budget of a row, and the places of its entries among the ranges."""

    budget: float
    entries: Sequence[int]


@dataclass(frozen=True, eq=False)
class Coverage:
    """A range for each entry of the parameters that the model uses, and the budgets that bind."""

    ranges: Sequence[Range]
    budgets: Sequence[Budgeted]

    @classmethod
    def of(cls, compiled: CompiledModel, covered: Sequence[Covered], x: Floats) -> Coverage:
        atoms, adjustable = compiled.program.atoms, compiled.adjustable
        assert adjustable is not None
        low, high = atoms.cuts(0.0)
        for treatment, rows, _ in covered:
            level = treatment.level
            level = (
                min(max(x[level.column], 0.0), 1.0) if isinstance(level, VariableLevel) else level
            )
            cuts, own = atoms.cuts(1 - level), np.unique(rows.indices)
            low[own], high[own] = np.maximum(low, cuts[0])[own], np.minimum(high, cuts[1])[own]
        observations = adjustable.observations
        count = len(compiled.symbols.entries) + len(compiled.watched)
        sums = observations.over_atoms(count, len(atoms))
        ends = np.column_stack([*row_ranges(sums, low, high), *row_ranges(sums, *atoms.cuts(1.0))])
        used = [k for k in range(count) if isinstance(compiled.observed(k), FuzzyEntry)]
        ranges = [Range(compiled.observed(k), *ends[k].tolist()) for k in used]
        known = {id(own.entry) for own in ranges}
        for component in compiled.model.component_objects(FuzzyParam):
            others = (entry for entry in component.values() if id(entry) not in known)
            ranges += [Range(entry, -np.inf, np.inf, -np.inf, np.inf) for entry in others]
        budgets = [
            Budgeted(
                float(own[row]),
                np.searchsorted(used, rows.indices[slice(*rows.indptr[row : row + 2])]).tolist(),
            )
            for _, rows, own in covered
            for row in np.flatnonzero(np.isfinite(own)).tolist()
        ]
        return cls(ranges, list({(own.budget, *own.entries): own for own in budgets}.values()))

    @cached_property
    def _by_name(self) -> dict[str, Range]:
        return {own.entry.name: own for own in self.ranges}

    def checked(self, data: Any) -> dict[str, float]:
        """The observed values by name. It warns of those that the plan was not made for."""
        given = _by_name(data)
        for name in (name for name, _ in given if name not in self._by_name):
            if member := next((own for own in self._by_name if own.startswith(f"{name}[")), None):
                raise OptionError(
                    f"decide: {name} is indexed. Give a dict by index, or name {member}."
                )
            close = difflib.get_close_matches(name, self._by_name, 1)
            raise OptionError(
                f"decide: {name} is no fuzzy entry of the plan's model."
                + (f" Did you mean {close[0]}?" if close else "")
            )
        known = {name: finite(value, f"The value of {name}") for name, value in given}
        if fault := self._outside(known) or self._over_budget(known):
            warnings.warn(
                f"The plan was not made for these data: {fault}. Its rules may break a constraint.",
                stacklevel=4,
            )
        return known

    def _outside(self, known: Mapping[str, float]) -> str:
        faults = []
        for name, value in known.items():
            _, low, high, _, _ = self._by_name[name]
            if not low - _ROUNDING * abs(low) <= value <= high + _ROUNDING * abs(high):
                faults.append(f"{name} = {value:.7g} is outside [{low:.7g}, {high:.7g}]")
        return first_names(faults, _MOST_NAMES)

    def _over_budget(self, known: Mapping[str, float]) -> str:
        ranges = self._by_name.items() if self.budgets else ()
        shares = np.array([own.share(known[name]) if name in known else 0 for name, own in ranges])
        for budget, entries in self.budgets:
            if (spent := shares[entries].sum()) > budget + _ROUNDING * len(entries):
                listed = first_names(
                    [self.ranges[k].entry for k in entries if shares[k]], _MOST_NAMES
                )
                return (
                    f"the moves of {listed} add up to {spent:.4g}, past the budget of {budget:.4g}"
                )
        return ""


def _by_name(data: Any) -> list[tuple[str, Any]]:
    """Each entry's name with its value, from the argument of `decide`."""
    if (pairs := pairs_of(data)) is None:
        raise OptionError(
            'decide takes a dict from entries or their names to values, as in {"demand[Jan]": 80}.'
        )
    for key, _ in pairs:
        if not isinstance(getattr(key, "name", key), str):
            raise OptionError(f"decide: the key {key!r} is neither an entry nor the name of one.")
    return [(getattr(key, "name", key), value) for key, value in flattened(pairs)]


def rule_table(rules: Mapping[Any, Rule]) -> Table:
    """A row for each term. A variable is the sum of its weights, each times its term."""
    rows: list[Sequence[Cell]] = []
    for var, rule in rules.items():
        rows.append((var.name, "constant", None, None, rule.constant))
        for entry, mode, slope, bends in rule.used:
            if slope:
                rows.append((var.name, "entry − at", entry.name, mode, slope))
            for at, weight in bends:
                term = "max(at − entry, 0)" if at < mode else "max(entry − at, 0)"
                rows.append((var.name, term, entry.name, at, weight))
    return Table("rules", ["variable", "term", "entry", "at", "weight"], rows)

"""The solved decision rules in the user's names.

A `Policy` has a `Rule` for each variable, and that a `Reaction` for each entry that it sees.

They hold the numbers of `RuleCoefficients`, but depend on no compiled model, so they can be stored,
and applied to a model that has been read again. A policy's `Coverage` is the data that it was made
for, against which `decide` checks what it is given.
"""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.var import VarData

from pyomo_fuzzy.adjustable.closed_loop import RuleCoefficients, hinge_side
from pyomo_fuzzy.arrays import Floats, Ints, row_ranges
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
_ROUNDING = 1e-9  # the relative tolerance on a range or a budget


class Reaction(NamedTuple):
    """What one entry adds to a rule: slope·(entry − mode), and more past each of its bends.

    Attributes:
        entry: The fuzzy entry, which in a result read from JSON has only its `name`.
        mode: The middle of the entry's core.
        slope: What each unit of the entry above its mode adds.
        bends: Pairs (at, weight). Each adds weight·max(entry − at, 0), or if `at` lies below the
            mode, weight·max(at − entry, 0).

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.demand = pf.FuzzyParam(initialize=(80, 100, 140))
        >>> reaction = pf.Reaction(m.demand, mode=100, slope=0.5, bends=((120, 0.25),))
        >>> reaction.at(90), reaction.at(140)
        (-5.0, 25.0)
    """

    entry: FuzzyEntry | Name
    mode: float
    slope: float
    bends: tuple[tuple[float, float], ...] = ()

    def at(self, value: float) -> float:
        """Evaluate the reaction.

        Args:
            value: The observed value of the entry.

        Returns:
            What that adds to the rule's constant.
        """
        hinges = (w * max(hinge_side(at, self.mode) * (value - at), 0.0) for at, w in self.bends)
        return self.slope * (value - self.mode) + sum(hinges)

    def terms(self) -> Iterator[tuple[float, str]]:
        """Spell out the reaction for a formula.

        Returns:
            Each weight that is not 0, with the text of what it multiplies.
        """
        name = self.entry.name
        if self.slope:
            yield self.slope, f"({_less(name, self.mode)})" if self.mode else name
        for at, weight in self.bends:
            inside = _less(name, at) if hinge_side(at, self.mode) > 0 else f"{_figure(at)} - {name}"
            yield weight, f"max({inside}, 0)"


@dataclass(frozen=True, eq=False, repr=False)
class Rule:
    """How one variable is decided. It prints as a formula.

    Attributes:
        variable: The variable, which in a result read from JSON has only its `name`.
        constant: Its value if each entry is at its mode.
        reactions: One for each fuzzy entry that it sees, even if it makes no use of it.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.demand = pf.FuzzyParam(initialize=(80, 100, 140))
        >>> m.make = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.make)
        >>> m.meet = pyo.Constraint(expr=m.make >= 2 * m.demand)
        >>> rule = pf.solve(m, adaptive={"make": m.demand}).rules["make"]
        >>> rule
        make = 200 + 2*(demand - 100)
        >>> round(rule.constant, 6), round(rule.reactions[0].slope, 6)
        (200.0, 2.0)
    """

    variable: VarData
    constant: float
    reactions: tuple[Reaction, ...]

    @property
    def used(self) -> list[Reaction]:
        """The reactions that are not 0."""
        return [reaction for reaction in self.reactions if reaction.slope or reaction.bends]

    @property
    def formula(self) -> str:
        """The rule as text, such as "200 + 2*(demand - 100)"."""
        terms = (term for reaction in self.used for term in reaction.terms())
        parts = "".join(f" {'+-'[w < 0]} {_figure(abs(w))}*{text}" for w, text in terms)
        return _figure(self.constant) + parts

    def __repr__(self) -> str:
        return f"{self.variable.name} = {self.formula}"


class Policy(Mapping[Any, Rule]):
    """The `Rule` of each adaptive variable. A key is the variable or its name.

    Attributes:
        coverage: The data that the rules were made for, which `decide` checks.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.demand = pf.FuzzyParam(initialize=(80, 100, 140))
        >>> m.make = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.make)
        >>> m.meet = pyo.Constraint(expr=m.make >= 2 * m.demand)
        >>> policy = pf.solve(m, adaptive={"make": m.demand}).rules
        >>> policy[m.make]
        make = 200 + 2*(demand - 100)
        >>> round(policy.decide({"demand": 120})[m.make], 6)
        240.0
    """

    def __init__(
        self, rules: Iterable[Rule] = (), coverage: Coverage | None = None, model: Any = None
    ) -> None:
        """Collect some rules.

        Args:
            rules: One for each adaptive variable.
            coverage: The data that they were made for.
            model: The model of the variables. With none, the variables and entries are names.
        """
        self._model, self.coverage = model, coverage or Coverage([], [])
        self._rules = keyed(((rule.variable, rule) for rule in rules), model)

    @classmethod
    def of(cls, compiled: CompiledModel, solved: RuleCoefficients, coverage: Coverage) -> Policy:
        """Name the `solved` rules by the model's components, in the order of their declaration.

        `solved` has a slope and hinges for each observation, which is one entry that one variable
        sees. Each becomes a `Reaction`. `coverage` is the data that the rules were made for.
        """
        adjustable = solved.adjustable
        hinges = list(zip(solved.at.tolist(), solved.weight.tolist(), strict=True))
        bends = _grouped(hinges, solved.observation, len(solved.modes))
        entries = map(compiled.observed, adjustable.entry.tolist())
        modes, slopes = solved.modes.tolist(), (solved.slopes + 0.0).tolist()  # no −0.0
        reactions = list(map(Reaction, entries, modes, slopes, bends))
        grouped = _grouped(reactions, adjustable.variable, len(adjustable.columns))
        columns, constants = adjustable.columns.tolist(), (solved.constants + 0.0).tolist()
        parts = dict(zip(columns, zip(constants, grouped, strict=True), strict=True))
        rules = (Rule(compiled.variables[j], *parts[j]) for j in compiled.names.order if j in parts)
        return cls(rules, coverage, compiled.model)

    def decide(self, data: Mapping[Any, Any]) -> Mapping[Any, float]:
        """Apply the rules to what has been observed. It warns of data that they were not made for.

        Args:
            data: A dict from entries, or their names, to values. A whole `FuzzyParam` or its name
                may be a key too, with a dict by index as its value.

        Returns:
            Variable, or its name → value, for each one whose rule uses only these entries.
        """
        known = self.coverage.checked(data)
        decisions = (
            (rule.variable, rule.constant + sum(r.at(known[r.entry.name]) for r in rule.used))
            for rule in self.values()
            if all(reaction.entry.name in known for reaction in rule.used)
        )
        return keyed(decisions, self._model)

    def to_frame(self) -> Any:
        """Tabulate the rules. It needs pandas.

        Returns:
            A DataFrame with a row for each term of each rule.
        """
        return as_frame(rule_table(self), indexed=False)

    def _record(self) -> dict[str, Any]:
        """Return the keys "rules" and "made_for" of a result's JSON; none if there is no rule.

        "made_for" has the ranges and budgets of the data for which the rules hold.
        """

        def of_rule(rule: Rule) -> dict[str, Any]:
            """Return the JSON of one rule: its constant, and its reaction to each entry by name."""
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
        """Rebuild a policy, with names for components, from the JSON that `_record` wrote."""

        def reaction(name: str, row: Record) -> Reaction:
            """Rebuild the reaction to the entry `name` from its JSON `row`."""
            bends = tuple((float(at), float(weight)) for at, weight in row.get("bends", ()))
            return Reaction(Name(name), float(row["mode"]), float(row["slope"]), bends)

        def rule(name: str, row: Record) -> Rule:
            """Rebuild the rule of the variable `name` from its JSON `row`."""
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


def _grouped(items: list[Any], owners: Ints, count: int) -> list[tuple[Any, ...]]:
    """Split `items` into a tuple for each of `count` owners. `owners` has each item's, in order."""
    starts = np.searchsorted(owners, np.arange(count + 1)).tolist()
    return [tuple(items[begin:end]) for begin, end in pairwise(starts)]


def coefficients_of(rules: Mapping[Any, Rule], compiled: CompiledModel) -> RuleCoefficients:
    """Turn named rules back into arrays, for a compiled model with the same information sets.

    This is the inverse of `Policy.of`. An entry that has become crisp since the plan was made is
    no longer an observation, so what it adds goes into the constant.
    """
    adjustable = compiled.adjustable
    assert adjustable is not None
    ordered = [rules[compiled.variables[column]] for column in adjustable.columns.tolist()]
    by_entry: list[Any] = [{id(r.entry): r for r in rule.reactions} for rule in ordered]
    observations = zip(adjustable.variable.tolist(), adjustable.entry.tolist(), strict=True)
    reactions = [by_entry[k].pop(id(compiled.observed(number))) for k, number in observations]
    shifts = [sum(r.at(r.entry.number.core[0]) for r in crisp.values()) for crisp in by_entry]
    constants = np.array([rule.constant for rule in ordered], float) + shifts
    modes, slopes = np.array([(r.mode, r.slope) for r in reactions], float).reshape(-1, 2).T
    hinges = [(k, *bend) for k, reaction in enumerate(reactions) for bend in reaction.bends]
    owner, at, weight = np.array(hinges, float).reshape(-1, 3).T
    return RuleCoefficients(adjustable, constants, modes, slopes, owner.astype(int), at, weight)


def _figure(value: float) -> str:
    """Format a number to 7 digits, and never as −0."""
    return f"{value + 0.0:.7g}"


def _less(name: str, value: float) -> str:
    """Return the text of name − value, such as "demand - 100"."""
    return f"{name} {'-+'[value < 0]} {_figure(abs(value))}" if value else name


class Range(NamedTuple):
    """The values of an entry that every row with a rule holds for, and its core."""

    entry: Any
    low: float
    high: float
    core_low: float
    core_high: float

    def share(self, value: float) -> float:
        """Return how far `value` lies from the core: 0 within it, and 1 at an end of the range."""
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
        """Find the data that every row with a rule holds for: each entry's range, and the budgets.

        An entry's range is the intersection of the cuts that its rows protect. An entry that the
        model does not use has no limits.

        Args:
            covered: For each group of rows with rules: its `Necessity`, a matrix (rows, atoms) that
                marks the entries of each row, and each row's budget, or inf.
            x: The solution, which has the value of any level that is a variable.
        """
        atoms, adjustable = compiled.program.atoms, compiled.adjustable
        assert adjustable is not None
        low, high = atoms.cuts(0.0)
        for treatment, rows, _ in covered:
            if isinstance(level := treatment.level, VariableLevel):
                level = min(max(x[level.column], 0.0), 1.0)
            cuts, k = atoms.cuts(1 - level), np.unique(rows.indices)
            low[k], high[k] = np.maximum(low, cuts[0])[k], np.minimum(high, cuts[1])[k]
        count = len(compiled.symbols.entries) + len(compiled.watched)
        sums = adjustable.observable.over_atoms(count, len(atoms))
        ends = np.column_stack([*row_ranges(sums, low, high), *row_ranges(sums, *atoms.cuts(1.0))])
        used = [k for k in range(count) if isinstance(compiled.observed(k), FuzzyEntry)]
        ranges = [Range(compiled.observed(k), *ends[k].tolist()) for k in used]
        known = {id(span.entry) for span in ranges}
        for component in compiled.model.component_objects(FuzzyParam):
            others = (entry for entry in component.values() if id(entry) not in known)
            ranges += [Range(entry, -np.inf, np.inf, -np.inf, np.inf) for entry in others]
        budgets = {}  # each only once
        for _, rows, limits in covered:
            for row in np.flatnonzero(np.isfinite(limits)).tolist():
                places = np.searchsorted(used, rows.indices[slice(*rows.indptr[row : row + 2])])
                budgets[limits[row], tuple(places)] = Budgeted(float(limits[row]), places.tolist())
        return cls(ranges, list(budgets.values()))

    @cached_property
    def _by_name(self) -> dict[str, Range]:
        return {span.entry.name: span for span in self.ranges}

    def checked(self, data: Any) -> dict[str, float]:
        """Return the observed `data` by name, and warn of any that the plan was not made for.

        `data` is the argument of `Policy.decide`. A name that is no entry of the model is an error,
        and a value outside its range or past a budget gives the warning.
        """
        given = _named_values(data)
        if unknown := [name for name, _ in given if name not in self._by_name]:
            name = unknown[0]
            if members := [other for other in self._by_name if other.startswith(f"{name}[")]:
                raise OptionError(
                    f"decide: {name} is indexed. Give a dict by index, or name {members[0]}."
                )
            close = difflib.get_close_matches(name, self._by_name, 1)
            hint = f" Did you mean {close[0]}?" if close else ""
            raise OptionError(f"decide: {name} is no fuzzy entry of the plan's model.{hint}")
        known = {name: finite(value, f"The value of {name}") for name, value in given}
        if fault := self._outside(known) or self._over_budget(known):
            warnings.warn(
                f"The plan was not made for these data: {fault}. Its rules may break a constraint.",
                stacklevel=4,
            )
        return known

    def _outside(self, known: Mapping[str, float]) -> str:
        """Describe the `known` values, by name, that lie outside their ranges; "" if none does."""
        faults = []
        for name, value in known.items():
            _, low, high, _, _ = self._by_name[name]
            if not low - _ROUNDING * abs(low) <= value <= high + _ROUNDING * abs(high):
                faults.append(f"{name} = {value:.7g} is outside [{low:.7g}, {high:.7g}]")
        return first_names(faults, _MOST_NAMES)

    def _over_budget(self, known: Mapping[str, float]) -> str:
        """Describe the first budget that the `known` values, by name, exceed; "" if none.

        Each value spends its distance from the core, as a share of the way to the end of its range.
        A budget limits the sum of those over its entries.
        """
        ranges = self._by_name.items() if self.budgets else ()
        shares = np.array([span.share(known[k]) if k in known else 0 for k, span in ranges])
        for budget, entries in self.budgets:
            if (spent := shares[entries].sum()) > budget + _ROUNDING * len(entries):
                moved = [self.ranges[k].entry for k in entries if shares[k]]
                moves = f"the moves of {first_names(moved, _MOST_NAMES)} add up to {spent:.4g}"
                return f"{moves}, past the budget of {budget:.4g}"
        return ""


def _named_values(data: Any) -> list[tuple[str, Any]]:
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
    """Tabulate rules, with a row for each term. A variable is the sum of weight times term."""
    rows: list[Sequence[Cell]] = []
    for var, rule in rules.items():
        rows.append((var.name, "constant", None, None, rule.constant))
        for entry, mode, slope, bends in rule.used:
            if slope:
                rows.append((var.name, "entry − at", entry.name, mode, slope))
            for at, weight in bends:
                term = "max(entry − at, 0)" if hinge_side(at, mode) > 0 else "max(at − entry, 0)"
                rows.append((var.name, term, entry.name, at, weight))
    return Table("rules", ["variable", "term", "entry", "at", "weight"], rows)

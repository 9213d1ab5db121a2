"""The options of a run, declared, checked and documented once.

What the options of a call come to, before the model is read.

Fuzzy rows that `fuzzy.rank` made crisp and `gdp.bigm` or `gdp.hull` then copied.

The copies no longer follow the data or the options, so a call that needs them to is refused.
"""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue

from pyomo_fuzzy.adjustable.information import information_sets
from pyomo_fuzzy.backends.choose import choose_backend, global_backend
from pyomo_fuzzy.errors import ModelError, OptionError
from pyomo_fuzzy.modeling.contents import copied_rows
from pyomo_fuzzy.modeling.rewrites import standing_options
from pyomo_fuzzy.numbers.rankings import Average, as_ranking
from pyomo_fuzzy.programs.treatments import (
    Graded,
    Lexicographic,
    MeanVariance,
    Necessity,
    Soft,
    Treatment,
    settings_of,
)
from pyomo_fuzzy.runtime.deadline import Deadline
from pyomo_fuzzy.solving.treatments import level_variables, treatment_of
from pyomo_fuzzy.taylor.run import Run
from pyomo_fuzzy.taylor.tolerances import DEFAULT_GAP

METHODS = ("tangent", "paper", "direct", "local", "native")

Order = Lexicographic | MeanVariance | Necessity | None
"""The `ranking` given, if it is more than a ranking of single numbers."""

_WAY_OUT = (
    'Build the model again, and give "fuzzy.rank" the data and options that you want; or leave '
    '"fuzzy.rank" out and give "gdp.bigm" a bigM=, which keeps the rows fuzzy.'
)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and value == value  # not NaN


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and _is_number(value) and int(value) > 0


_FLAG = (lambda v: v in (True, False), "True or False")
_ANY = (lambda v: True, "")
_OPTIONS: dict[str, tuple[Any, tuple[Callable[[Any], bool], str], str]] = {
    "solver": (None, _ANY, "The name of an LP solver, or a Pyomo solver object. HiGHS by default."),
    "solver_options": (None, (lambda v: isinstance(v, Mapping), "a dict"), "Passed to the solver."),
    "executable": (None, _ANY, "The path of the solver's program, if it is not on PATH."),
    "method": (None, (lambda v: v in METHODS, f"one of {METHODS}"), "The algorithm."),
    "ranking": (
        "expected",
        _ANY,
        "Ranks the objective, and the constraints that have no treatment.",
    ),
    "constraints": (
        None,
        _ANY,
        "A treatment for all constraints, or a dict of them by constraint.",
    ),
    "states": (None, _ANY, "Variables that the data settle after the plan is made."),
    "adaptive": (None, _ANY, "Variables that are decided later, each with the data that it sees."),
    "pieces": (
        1,
        (lambda v: _is_count(v) and (v == 1 or v % 2 == 0), "1 or an even number"),
        "The straight pieces that a rule has in each entry. With 1 it is affine.",
    ),
    "satisfaction": (
        1.0,
        (lambda v: _is_number(v) and 0 <= v <= 1, "a number in [0, 1]"),
        "A Soft constraint gives way by (1 - satisfaction) times its tolerance.",
    ),
    "tolerance": (
        DEFAULT_GAP,
        (lambda v: _is_number(v) and 0 < v < 1, "a number between 0 and 1"),
        "The relative gap between value and bound that counts as optimal.",
    ),
    "max_iterations": (
        200,
        (_is_count, "a whole number above 0"),
        "The most Taylor LPs in one solve.",
    ),
    "time_limit": (
        None,
        (lambda v: _is_number(v) and v >= 0, "a number of seconds"),
        "For the whole call.",
    ),
    "tee": (False, _FLAG, "Print a line for each LP."),
    "raise_on_failure": (True, _FLAG, "Raise unless the status is optimal or locally_optimal."),
}

CONFIG = ConfigDict("pyomo_fuzzy")
for _name, (_default, _, _description) in _OPTIONS.items():
    CONFIG.declare(_name, ConfigValue(default=_default, description=_description))

RANKING_OPTIONS = ("ranking", "constraints", "states", "adaptive", "pieces", "satisfaction")


def read_options(given: Mapping[str, Any], allowed: Iterable[str] = tuple(_OPTIONS)) -> Any:
    """The options with their defaults filled in. None stands for the default."""
    options, allowed = CONFIG(), list(allowed)
    for name, value in given.items():
        if name not in allowed:
            close = difflib.get_close_matches(name, allowed, 1)
            hint = (
                f"Did you mean {close[0]!r}?" if close else f"The options are {', '.join(allowed)}."
            )
            raise OptionError(f"Unknown option {name!r}. {hint}")
        valid, wanted = _OPTIONS[name][1]
        if value is not None:
            if not valid(value):
                raise OptionError(f"{name} must be {wanted}, not {value!r}.")
            options[name] = value
    if options.ranking is Necessity:
        raise OptionError("ranking=Necessity needs a level, as in Necessity(1).")
    if isinstance(options.ranking, Necessity):
        return options
    if isinstance(options.ranking, (Graded, Soft)):
        raise OptionError(f"{options.ranking!r} is not a ranking. Pass it as constraints=.")
    if not isinstance(options.ranking, (Lexicographic, MeanVariance)):
        options.ranking = as_ranking(options.ranking)
    return options


@dataclass(frozen=True, eq=False)
class Settings:
    """The checked options, and the solver with its limits.

    Attributes:
        order: If there is one, `options.ranking` is the ranking that goes with it.
        default: The treatment of a constraint that is given none.
        seen: Each adaptive variable, with the entries that it sees.
        level_variables: The levels that the solve chooses.
        remarks: On how the options were understood.
    """

    options: Any
    run: Run
    method: str
    order: Order
    default: Any
    seen: Mapping[Any, Any]
    level_variables: list[Any]
    remarks: list[str]

    @classmethod
    def of(cls, model: Any, given: Mapping[str, Any], lexicographic: bool = False) -> Settings:
        options = read_options(given)
        deadline = Deadline() if options.time_limit is None else Deadline(options.time_limit)
        seen, remarks = information_sets(model, options.adaptive)
        if seen:
            require_fit_for_rules(options.ranking)
        if isinstance(options.ranking, Lexicographic) and not lexicographic:
            raise OptionError(
                "ranking=Lexicographic(...) is a sequence of solves, so only solve, report "
                "and fuzzy.taylor_lp take it, for one objective. Here, give one ranking."
            )
        order: Order = None
        if isinstance(options.ranking, (Lexicographic, MeanVariance, Necessity)):
            order, is_graded = options.ranking, isinstance(options.ranking, MeanVariance)
            options.ranking = as_ranking("graded_mean" if is_graded else "expected")
        default = order if isinstance(order, Necessity) else options.ranking
        named = options.solver is not None or options.solver_options
        run = Run(
            choose_backend(
                options.solver, options.solver_options, options.executable, options.method
            ),
            options.tolerance,
            options.max_iterations,
            deadline,
            global_backend=global_backend,
        )
        require_unchanged(model, options, default)
        method = options.method or ("tangent" if named else "auto")
        levels = level_variables(model, order, options.constraints)
        return cls(options, run, method, order, default, seen, levels, remarks)


def with_standing(model: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a call, and for any that it leaves out, those given to `fuzzy.rank`."""
    own = {name: value for name, value in given.items() if value is not None}
    return {**given, **standing_options(model), **own}


def require_fit_for_rules(ranking: Any) -> None:
    is_default = isinstance(ranking, Average) and (ranking.weight, ranking.t) == (0.5, 1)
    if not is_default and not isinstance(ranking, Necessity):
        raise OptionError(
            "adaptive= takes the default ranking, which is the mean cost, or "
            "ranking=Necessity(level), which is the worst. Leave this ranking out; a constraint "
            "with no rule in it can still be given one in constraints=."
        )


def require_unchanged(model: Any, options: Any, default: Any) -> None:
    """Refuse if such a row would now be ranked to other figures. `default` is the treatment of
    a row that is given none."""
    for row, _, rewrite in copied_rows(model):
        for leaf in rewrite.changed_data(row):
            raise _stale(row, f"{leaf.name} has changed since")
        then = read_options(rewrite.options)
        before = treatment_of(model, row, then.ranking, then.constraints)
        now = treatment_of(model, row, default, options.constraints)
        is_softer = isinstance(now, Soft) and _softness(then) != _softness(options)
        if settings_of(before) != settings_of(now) or is_softer:
            raise _stale(row, "this call treats it in another way")


def require_none(model: Any, analysis: str, varied: Callable[[Treatment], bool]) -> None:
    """Refuse if `analysis` would have to vary such a row, as it does those of some treatments."""
    for row, _, rewrite in copied_rows(model):
        then = read_options(rewrite.options)
        if varied(treatment_of(model, row, then.ranking, then.constraints)):
            raise _stale(row, f"{analysis} has to vary it")


def _softness(options: Any) -> tuple[Any, float]:
    return options.ranking, options.satisfaction


def _stale(row: Any, reason: str) -> ModelError:
    return ModelError(
        f"{row.name} was made crisp before its disjunction was expanded, and {reason}. {_WAY_OUT}"
    )

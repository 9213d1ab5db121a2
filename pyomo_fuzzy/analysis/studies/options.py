"""The options of a run, declared, checked and documented once."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue

from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.numbers.rankings import as_ranking
from pyomo_fuzzy.programs.criteria import Lexicographic, MeanVariance
from pyomo_fuzzy.programs.treatments import Graded, Necessity, Soft
from pyomo_fuzzy.taylor.definitions.tolerances import DEFAULT_GAP

METHODS = ("tangent", "paper", "direct", "local", "native")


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

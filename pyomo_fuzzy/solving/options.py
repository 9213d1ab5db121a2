"""The options of `solve`, which the other calls share: their types, checks and meaning.

Each option is declared once, as a key of a `TypedDict`, and described in the docstring of `solve`.
"""

import difflib
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from os import PathLike
from types import SimpleNamespace
from typing import (
    Annotated,
    Any,
    Literal,
    NamedTuple,
    TypeAlias,
    TypedDict,
    TypeVar,
    get_args,
    get_type_hints,
)

from pyomo.core.base.var import Var, VarData

from pyomo_fuzzy.adjustable.information import information_sets
from pyomo_fuzzy.backends.choose import choose_backend, global_backend
from pyomo_fuzzy.errors import ModelError, OptionError
from pyomo_fuzzy.modeling.contents import copied_rows
from pyomo_fuzzy.modeling.rewrites import standing_options
from pyomo_fuzzy.numbers.rankings import Average, Ranking, as_ranking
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
from pyomo_fuzzy.solving.treatments import treatment_of
from pyomo_fuzzy.taylor.run import Run
from pyomo_fuzzy.taylor.tolerances import DEFAULT_GAP

Method = Literal["tangent", "paper", "direct", "local", "native"]
METHODS = get_args(Method)
Variables: TypeAlias = Var | VarData | str | Sequence[Var | VarData | str]
"""Variables, their members, slices or names: one, or a list."""
Order = Lexicographic | MeanVariance | Necessity | None
"""The `ranking` given, if it is more than a ranking of single numbers."""
WITH_HINDSIGHT: dict[str, Any] = {"adaptive": {}}
"""The options for data that are known before planning, so that no decision has to wait."""
_Call = TypeVar("_Call", bound=Callable[..., Any])
_WAY_OUT = (
    'Build the model again, and give "fuzzy.rank" the data and options that you want; or leave '
    '"fuzzy.rank" out and give "gdp.bigm" a bigM=, which keeps the rows fuzzy.'
)


class _Check(NamedTuple):
    """An option's default, the test of a value, and what the test asks for in words."""

    default: Any = None
    accepts: Callable[[Any], bool] = lambda value: True
    expected: str = ""


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and value == value  # not NaN


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and _is_number(value) and int(value) > 0


def _flag(default: bool) -> _Check:
    return _Check(default, lambda v: v in (True, False), "True or False")


_DICT = _Check(None, lambda v: isinstance(v, Mapping), "a dict")
_GAP = _Check(DEFAULT_GAP, lambda v: _is_number(v) and 0 < v < 1, "a number between 0 and 1")
_SECONDS = _Check(None, lambda v: _is_number(v) and v >= 0, "a number of seconds")
_PIECES = _Check(1, lambda v: _is_count(v) and (v == 1 or v % 2 == 0), "1 or an even number")
_SHARE = _Check(1.0, lambda v: _is_number(v) and 0 <= v <= 1, "a number in [0, 1]")


class SolverOptions(TypedDict, total=False):
    """The options that choose and limit the solver."""

    solver: str | object | None
    solver_options: Annotated[Mapping[str, Any] | None, _DICT]
    executable: str | PathLike[str] | None
    tolerance: Annotated[float, _GAP]
    max_iterations: Annotated[int, _Check(200, _is_count, "a whole number above 0")]
    time_limit: Annotated[float | None, _SECONDS]


class RankingOptions(TypedDict, total=False):
    """The options that say how the model is made crisp. `fuzzy.rank` takes these."""

    ranking: Annotated[str | Callable[..., float] | Order | Sequence[Any], _Check("expected")]
    constraints: str | Treatment | Mapping[Any, Any] | None
    states: Variables | None
    adaptive: Mapping[Any, Any] | Sequence[tuple[Any, Any]] | None
    pieces: Annotated[int, _PIECES]
    satisfaction: Annotated[float, _SHARE]


class CommonOptions(SolverOptions, RankingOptions, total=False):
    """All options but `method`, which has more values in `compromise` and `report`."""

    tee: Annotated[bool, _flag(False)]
    raise_on_failure: Annotated[bool, _flag(True)]


class SimulationOptions(SolverOptions, total=False):
    """The options that `simulate` and `compare` take, to solve again in each scenario."""

    method: Annotated[Method | None, _Check(None, METHODS.__contains__, f"one of {METHODS}")]


class SolveOptions(SimulationOptions, CommonOptions, total=False):
    """The options of `solve`, as a typed dict that can be passed to several calls.

    The docstring of `solve` describes each. None stands for an option's default.

    Examples:
        >>> options: pf.SolveOptions = {"constraints": pf.Necessity(1), "time_limit": 60}
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met, m.cost = pyo.Constraint(expr=m.x >= m.demand), pyo.Objective(expr=m.x)
        >>> round(pf.solve(m, **options).ranked_objective)
        140
    """


OPTIONS: dict[str, _Check] = {
    name: getattr(hint, "__metadata__", [_Check()])[0]
    for name, hint in SolveOptions.__annotations__.items()
}
RANKING_OPTIONS = tuple(RankingOptions.__annotations__)
DEPENDENT_OPTIONS = "states", "adaptive"
"""Those that name variables which depend on the data, and whose bounds a rewrite takes away."""
SIMULATION_OPTIONS = tuple(SimulationOptions.__annotations__)


def showing(options: type) -> Callable[[_Call], _Call]:
    """Return a decorator that lists the keys of the `TypedDict` `options` in a signature.

    That is the signature which `help` and notebooks show. Editors take the options from the
    function's own `Unpack`.
    """

    def decorate(function: _Call) -> _Call:
        """Add each key of `options`, with its default, to the signature of `function`.

        They become keyword-only parameters, before its last one, the `**` parameter.
        """
        signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        *parameters, others = signature.parameters.values()
        for name, hint in get_type_hints(options).items():
            default = OPTIONS[name].default
            parameters.append(inspect.Parameter(name, keyword, default=default, annotation=hint))
        vars(function)["__signature__"] = signature.replace(parameters=[*parameters, others])
        return function

    return decorate


def read_options(given: Mapping[str, Any], allowed: Sequence[str] = tuple(OPTIONS)) -> Any:
    """Check the `given` options, and return all options as attributes, with defaults filled in."""
    options = SimpleNamespace(**{name: check.default for name, check in OPTIONS.items()})
    for name, value in given.items():
        if name not in allowed:
            close = difflib.get_close_matches(name, allowed, 1)
            hint = (
                f"Did you mean {close[0]!r}?" if close else f"The options are {', '.join(allowed)}."
            )
            raise OptionError(f"Unknown option {name!r}. {hint}")
        if value is not None:
            if not OPTIONS[name].accepts(value):
                raise OptionError(f"{name} must be {OPTIONS[name].expected}, not {value!r}.")
            setattr(options, name, value)
    if options.ranking is Necessity:
        raise OptionError("ranking=Necessity needs a level, as in Necessity(1).")
    if not isinstance(options.ranking, (Lexicographic, MeanVariance, Necessity)):
        if isinstance(options.ranking, (Graded, Soft)):
            raise OptionError(f"{options.ranking!r} is not a ranking. Pass it as constraints=.")
        options.ranking = as_ranking(options.ranking)
    return options


@dataclass(frozen=True, eq=False)
class CheckedOptions:
    """What the options of one call come to for a model, before that is read.

    Attributes:
        options: As `read_options` gives them. If there is an `order`, `options.ranking` is the
            ranking that goes with it, and ranks the constraints.
        run: The solver, with its tolerance and limits.
        method: One of `METHODS`, or "auto".
        information: Each adaptive variable, with the entries that it sees.
        remarks: On how the options were understood.
    """

    model: Any
    options: Any
    run: Run
    method: str
    order: Order
    information: Mapping[Any, Any]
    remarks: Sequence[str]

    @property
    def measure(self) -> Ranking | Necessity:
        """The ranking or worst case for the objective, and for constraints with no treatment."""
        return self.order if isinstance(self.order, Necessity) else self.options.ranking

    def require_usable(self, ranking: Any) -> None:
        """Refuse a ranking of the objective that the adaptive variables, if any, cannot have."""
        is_mean = isinstance(ranking, Average) and (ranking.weight, ranking.t) == (0.5, 1)
        if self.information and not is_mean and not isinstance(ranking, Necessity):
            raise OptionError(
                "adaptive= takes the default ranking, which is the mean cost, or "
                "ranking=Necessity(level), which is the worst. Leave this ranking out; a "
                "constraint with no rule in it can still be given one in constraints=."
            )


def check_options(
    model: Any, given: Mapping[str, Any], lexicographic: bool = False
) -> CheckedOptions:
    """Check the `given` options against `model`, choose the solver, and start the clock.

    Only a caller that can solve in stages passes `lexicographic`.
    """
    options = read_options(given)
    deadline = Deadline() if options.time_limit is None else Deadline(options.time_limit)
    information, remarks = information_sets(model, options.adaptive)
    order: Order = None
    if isinstance(ranking := options.ranking, (Lexicographic, MeanVariance, Necessity)):
        order, is_variance = ranking, isinstance(ranking, MeanVariance)
        options.ranking = as_ranking("graded_mean" if is_variance else "expected")
    backend = choose_backend(
        options.solver, options.solver_options, options.executable, options.method
    )
    limits = options.tolerance, options.max_iterations, deadline
    run = Run(backend, *limits, global_backend=global_backend)
    names_a_solver = options.solver is not None or options.solver_options
    method = options.method or ("tangent" if names_a_solver else "auto")
    checked = CheckedOptions(model, options, run, method, order, information, remarks)
    checked.require_usable(ranking)
    if isinstance(order, Lexicographic) and not lexicographic:
        raise OptionError(
            "ranking=Lexicographic(...) is a sequence of solves, so only solve, report "
            "and fuzzy.taylor_lp take it, for one objective. Here, give one ranking."
        )
    _require_copies_unchanged(model, options, checked.measure)
    return checked


def with_standing(model: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a call, and for any that it leaves out, those given to `fuzzy.rank`."""
    stated = {name: value for name, value in given.items() if value is not None}
    return {**given, **standing_options(model), **stated}


def portable(model: Any, given: Mapping[str, Any], information: Any = None) -> dict[str, Any]:
    """The `given` ranking options, in a form that can follow `model` into a clone or a pickle.

    A function in `adaptive=` would go on pointing into this model, so the `information` sets that
    it gives stand for it. They are worked out unless the caller has them.
    """
    options = {name: given[name] for name in RANKING_OPTIONS if given.get(name) is not None}
    information = information or information_sets(model, given.get("adaptive"))[0]
    return options | ({"adaptive": information} if information else {})


def _require_copies_unchanged(model: Any, options: Any, default: Any) -> None:
    """Refuse a call that would rank a copied row to other figures than it has.

    A copied row is one that `fuzzy.rank` made crisp and `gdp.bigm` or `gdp.hull` then copied. The
    copies follow neither the data nor the options. `default` treats a row that is given no
    treatment.
    """
    for row, _, rewrite in copied_rows(model):
        if changed := rewrite.changed_data(row):
            raise _stale(row, f"{changed[0].name} has changed since")
        then = read_options(rewrite.options)
        before = treatment_of(model, row, then.ranking, then.constraints)
        now = treatment_of(model, row, default, options.constraints)
        is_softer = isinstance(now, Soft) and _softness(then) != _softness(options)
        if settings_of(before) != settings_of(now) or is_softer:
            raise _stale(row, "this call treats it in another way")


def require_no_copies(model: Any, analysis: str, varied: Callable[[Treatment], bool]) -> None:
    """Refuse an `analysis` that would have to vary a row of which only crisp copies are in use.

    Such a row was made crisp by `fuzzy.rank`, and then copied as its disjunction was expanded.
    `varied` tells whether the analysis varies a row with a given treatment.
    """
    for row, _, rewrite in copied_rows(model):
        then = read_options(rewrite.options)
        if varied(treatment_of(model, row, then.ranking, then.constraints)):
            raise _stale(row, f"{analysis} has to vary it")


def _softness(options: Any) -> tuple[Any, float]:
    """The options that decide how far a `Soft` constraint gives way."""
    return options.ranking, options.satisfaction


def _stale(row: Any, reason: str) -> ModelError:
    """Return the error for a disjunct's `row` whose crisp copies are out of date."""
    return ModelError(
        f"{row.name} was made crisp before its disjunction was expanded, and {reason}. {_WAY_OUT}"
    )

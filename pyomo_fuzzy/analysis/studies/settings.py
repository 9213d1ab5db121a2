"""What the options of a call come to, before the model is read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pyomo_fuzzy.analysis.studies.copied_rows import require_unchanged
from pyomo_fuzzy.analysis.studies.followers import sights
from pyomo_fuzzy.analysis.studies.levels import level_variables
from pyomo_fuzzy.analysis.studies.options import read_options
from pyomo_fuzzy.backends.choose import choose_backend, global_backend
from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.limits.deadline import Deadline
from pyomo_fuzzy.modeling.rewrites import standing_options
from pyomo_fuzzy.numbers.rankings import Average, as_ranking
from pyomo_fuzzy.programs.criteria import Lexicographic, MeanVariance
from pyomo_fuzzy.programs.treatments import Necessity
from pyomo_fuzzy.taylor.definitions.run import Run

Order = Lexicographic | MeanVariance | Necessity | None
"""The `ranking` given, if it is more than a ranking of single numbers."""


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
        seen, remarks = sights(model, options.adaptive)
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

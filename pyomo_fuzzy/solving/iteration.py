"""One Taylor LP of a run, in the user's names."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from pyomo.environ import ConcreteModel

from pyomo_fuzzy.errors import OptionError, UnsupportedModelError
from pyomo_fuzzy.modeling import writer
from pyomo_fuzzy.modeling.compiled import CompiledModel, ModelNames
from pyomo_fuzzy.modeling.maps import ByComponent
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram
from pyomo_fuzzy.storage.export import PathLike
from pyomo_fuzzy.storage.exportable import Record
from pyomo_fuzzy.storage.lp_files import write_lp
from pyomo_fuzzy.taylor.run import Step


@dataclass(frozen=True, eq=False)
class IterationData:
    """What an `Iteration` works out its points, slopes and LP from, when it is asked for them.

    Attributes:
        program: The model with its fuzzy data.
        crisp: The ranked program, whose first columns are the model's variables.
    """

    names: ModelNames
    program: FuzzyProgram
    crisp: CrispProgram
    step: Step


@dataclass(frozen=True, eq=False, repr=False)
class Iteration:
    """One Taylor LP of a run.

    Attributes:
        number: From 1.
        ranked_objective: The ranked objective at `point`.
        bound: The best bound on the ranked optimum so far.
        remark: Empty, or why the LP gave no point.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met, m.cost = pyo.Constraint(expr=m.x >= m.demand), pyo.Objective(expr=2 * m.x)
        >>> last = pf.solve(m, method="tangent").iterations[-1]
        >>> round(last.ranked_objective), last.costs[m.x]
        (200, 2.0)
    """

    number: int
    ranked_objective: float
    bound: float
    remark: str
    _data: IterationData | None = None

    @cached_property
    def point(self) -> ByComponent:
        """Variable → value, where this iteration ended."""
        data = data_of(self)
        return data.names.point(data.step.point)

    @cached_property
    def expanded_at(self) -> ByComponent:
        """Variable → value, where the objective was expanded."""
        data = data_of(self)
        return data.names.point(data.step.centre)

    @cached_property
    def gradient(self) -> ByComponent:
        """Variable → fuzzy partial derivative of the objective at `expanded_at`."""
        data = data_of(self)
        if data.names.decisions or data.program.fuzzy_terms.any():
            raise UnsupportedModelError(
                "A fuzzy gradient has no meaning for fuzzy variables, and is not given for fuzzy "
                "data inside a function. `costs` has the ranked one."
            )
        slopes = data.program.gradient(data.step.centre[: data.program.terms.variables])
        return ByComponent(zip(data.names.variables, slopes, strict=False), data.names.model)

    @cached_property
    def costs(self) -> ByComponent:
        """Variable → ranked partial derivative there: the costs of the paper's LP."""
        data = data_of(self)
        costs = data.crisp.taylor_lp(data.step.centre).cost
        return data.names.by_variable(data.crisp.sense * costs)

    def lp(self) -> ConcreteModel:
        """The LP as a new Pyomo model, with `x` and `rows` indexed by the user's names."""
        data = data_of(self)
        return writer.standalone(data.names, writer.in_user_terms(data.step.lp(), data.crisp))

    def write(self, path: PathLike) -> None:
        """Write the LP to an `.lp`, `.mps` or `.gms` (GAMS) file, under the user's names.

        An `.mps` file always minimises, so it holds the negative of an objective to maximise.
        """
        write_lp(self.lp(), data_of(self).names.objectives[0].name, path)

    @classmethod
    def _from_record(cls, record: Record) -> Iteration:
        """Rebuild an iteration from its JSON, which has its figures but no LP or points."""
        value, bound = float(record["ranked_objective"]), float(record["bound"])
        return cls(int(record["number"]), value, bound, str(record["remark"]))

    def __repr__(self) -> str:
        figures = f"ranked_objective={self.ranked_objective:.8g}, bound={self.bound:.8g}"
        return f"Iteration({self.number}, {figures})"


def data_of(iteration: Iteration) -> IterationData:
    """The iteration's programs and points. One that was read from JSON has none, and raises."""
    if iteration._data is None:
        raise OptionError("A stored result has no LPs or iterates. Solve the model for them.")
    return iteration._data


def iterations_of(
    compiled: CompiledModel, crisp: CrispProgram, steps: Sequence[Step]
) -> Iterator[Iteration]:
    """An `Iteration` for each of the engine's steps, with its values in the user's sense."""
    for number, step in enumerate(steps, 1):
        value, bound = float(crisp.sense * step.value), float(crisp.sense * step.bound)
        data = IterationData(compiled.names, compiled.program, crisp, step)
        yield Iteration(number, value, bound, step.remark, data)

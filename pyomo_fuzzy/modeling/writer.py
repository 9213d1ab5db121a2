"""Crisp programs and LPs as Pyomo components. Nothing here touches the user's model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import LinearExpression, MonomialTermExpression, SumExpression

from pyomo_fuzzy.arrays import Floats, Ints
from pyomo_fuzzy.errors import UnsupportedModelError
from pyomo_fuzzy.modeling.compiled import CompiledModel, ModelNames
from pyomo_fuzzy.modeling.references import lies_in
from pyomo_fuzzy.modeling.rewrites import Rewrite
from pyomo_fuzzy.programs.crisp import ADDED, CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram

_AT_THE_EDGE = 1e-9  # how far, relatively, a limit may lie outside a variable's domain


class _Writer:
    """Writes a crisp program's functions on `block`, which gets any variables not given.

    `elsewhere` has the blocks of those that are to lie on another, by their columns.
    `nonlinear_term` is that of the `CompiledModel`, which an LP does not need.
    """

    def __init__(
        self,
        block: Any,
        names: ModelNames,
        crisp: CrispProgram,
        given: Sequence[Any],
        elsewhere: Mapping[int, Any] = {},
        nonlinear_term: Any = None,
    ) -> None:
        """Find a Pyomo variable for each column of `crisp`, declaring those that are not given.

        Args:
            block: Gets the new variables, as `auxiliary`.
            names: The user's components, for the names of rows.
            crisp: The program to write.
            given: The Pyomo variables of its first columns.
            elsewhere: For a new column that belongs on another block, that block.
            nonlinear_term: Gives a nonlinear term as a Pyomo expression, from its place, the terms
                and the variables. An LP needs none.
        """
        self._names, self._crisp, self._nonlinear_term = names, crisp, nonlinear_term
        self._taken: dict[str, int] = {}
        self.variables = list(given)
        if count := crisp.terms.variables - len(given):
            homes = [elsewhere.get(len(given) + k, block) for k in range(count)]
            by_home: dict[int, list[int]] = {}
            for k, home in enumerate(homes):
                by_home.setdefault(id(home), []).append(k)
            for numbers in by_home.values():
                homes[numbers[0]].auxiliary = pyo.Var(numbers)
            self.variables += [home.auxiliary[k] for k, home in enumerate(homes)]
            _set_domains(self.variables, crisp, len(given))
        elif not given:  # solver interfaces fail on a model with no variable
            block.auxiliary = pyo.Var([0], bounds=(0, 0), initialize=0)
            self.variables += block.auxiliary.values()

    def expression(self, numbers: Ints, weights: Floats) -> Any:
        """Σ weight·term as a Pyomo expression, for the terms with these `numbers`.

        Term 0 is the constant. Then come the products of two variables in `pairs`, the nonlinear
        functions, and the variables.
        """
        terms, x = self._crisp.terms, self.variables
        first = terms.first_variable
        linear, others = [], []
        for number, weight in sorted(zip(numbers.tolist(), weights.tolist(), strict=True)):
            if number >= first:
                linear.append(MonomialTermExpression((weight, x[number - first])))
            elif number >= terms.first_nonlinear:
                place = number - terms.first_nonlinear
                others.append(weight * self._nonlinear_term(place, terms, x))
            elif number:
                i, j = terms.pairs[number - 1]
                others.append(weight * x[i] ** 2 if i == j else weight * x[i] * x[j])
            else:
                linear.append(weight)
        if not others and not (numbers >= first).any():
            linear.append(MonomialTermExpression((0, x[0])))  # keeps an empty row an expression
        return SumExpression([*others, *linear]) if others else LinearExpression(linear)

    def objective(self, coefficients: Floats) -> Any:
        """The Pyomo expression with these `coefficients`, one for each term."""
        used = np.flatnonzero(coefficients)
        return self.expression(used, coefficients[used])

    def add_row(self, block: Any, row: int) -> Any:
        """Add row number `row` of the crisp program to `block.rows`, and return the constraint.

        Its key is the name of the user's constraint that it stands for, or "link" for an auxiliary
        row (`ADDED`). `_taken` counts the uses of each name, so that repeats and links get "#k".
        """
        crisp = self._crisp
        origin = crisp.origin[row]
        name = "link" if origin == ADDED else self._names.of_origin(origin)
        count = self._taken[name] = self._taken.get(name, 0) + 1
        key = name if count == 1 and origin != ADDED else f"{name}#{count}"
        span = slice(*crisp.rows.indptr[row : row + 2])
        body = self.expression(crisp.rows.indices[span], crisp.rows.data[span])
        low, high = float(crisp.row_lower[row]), float(crisp.row_upper[row])
        if low == high:
            block.rows[key] = body == low
        else:
            block.rows[key] = (
                None if low == -np.inf else low,
                body,
                None if high == np.inf else high,
            )
        return block.rows[key]


def _set_domains(variables: Sequence[Any], crisp: CrispProgram, first: int = 0) -> None:
    """Give the `variables`, from column `first` on, their bounds and integrality in `crisp`."""
    for column, var in enumerate(variables[first:], first):
        low, high = float(crisp.lower[column]), float(crisp.upper[column])
        var.bounds = None if low == -np.inf else low, None if high == np.inf else high
        if crisp.integer[column]:
            var.domain = pyo.Integers


def _new_block() -> Any:
    """A block with an empty indexed constraint `rows`, to take crisp rows by name."""
    block = pyo.Block(concrete=True)
    block.rows = pyo.Constraint(pyo.Any)
    return block


def in_user_terms(lp: LinearProgram, crisp: CrispProgram) -> CrispProgram:
    """Return the engine's `lp` as a program with the row origins and the sense of `crisp`.

    The LP is a minimisation, and its first rows are those of `crisp`, which it was made from.
    """
    program = CrispProgram.from_lp(lp)
    program.origin[: len(crisp.origin)] = crisp.origin
    return program.with_objective(crisp.sense * program.objective, crisp.sense)


def standalone(names: ModelNames, lp: CrispProgram) -> Any:
    """An LP as a model of its own, with `x` and `rows` indexed by the user's names."""
    with PauseGC():
        model = pyo.ConcreteModel(name="Taylor LP")
        model.x = pyo.Var([var.name for var in names.variables])
        _set_domains(list(model.x.values()), lp)
        writer = _Writer(model, names, lp, list(model.x.values()))
        model.objective = pyo.Objective(expr=writer.objective(lp.objective), sense=lp.sense)
        model.rows = pyo.Constraint(pyo.Any)
        for row in np.flatnonzero(np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper)).tolist():
            writer.add_row(model, row)
    return model


def rewrite(
    model: Any,
    compiled: CompiledModel,
    crisp: CrispProgram,
    objectives: dict[int, tuple[Floats, int]],
    origins: set[int],
    values: Floats | None = None,
) -> Rewrite:
    """Return the changes, not yet applied, that put the program `crisp` into a Pyomo model.

    They are new blocks with crisp stand-ins, the components that those replace, and new bounds. A
    fuzzy bound becomes a number if it can, and otherwise a row. Auxiliary rows (`ADDED`) go on the
    top block, and a disjunct's rows on a block inside it.

    Args:
        model: The model or block that is to get the top block.
        compiled: The model as it was read, with the component behind each number.
        crisp: Its crisp counterpart.
        objectives: The coefficients and the sense of each objective to replace, by its number.
        origins: The numbers of the constraints to replace.
        values: A value for each column, of which the added variables get theirs; 0 past its end.
    """
    result, hosts = Rewrite(blocks=[(model, _new_block())]), {}
    top = hosts[id(model)] = result.blocks[0][1]

    def block_for(origin: int) -> Any:
        """Return the new block that gets the crisp rows of constraint number `origin`.

        It lies in the constraint's disjunct if it has one, and otherwise on the model. `hosts`
        keeps one block for each of those, and a new one is also listed in the rewrite, `result`.
        """
        host = _host(compiled.origins[origin], model)
        if id(host) not in hosts:
            hosts[id(host)] = _new_block()
            result.blocks.append((host, hosts[id(host)]))
        return hosts[id(host)]

    # The variables of a disjunct's rows lie in it, since its copies outlive the top block.
    elsewhere = {
        column: block_for(crisp.origin[row])
        for row in np.flatnonzero(np.isin(crisp.origin, compiled.program.conditional)).tolist()
        for column in crisp.terms.columns_of(crisp.rows[[row]].indices)
        if column >= len(compiled.variables)
    }
    with PauseGC():
        writer = _Writer(
            top, compiled.names, crisp, compiled.variables, elsewhere, compiled.nonlinear_term
        )
        if values is not None:
            known = np.append(values, np.zeros(crisp.terms.variables - len(values))).tolist()
            for column in range(len(compiled.variables), len(known)):
                writer.variables[column].set_value(known[column], skip_validation=True)
        for number, (coefficients, sense) in objectives.items():
            original = compiled.objectives[number]
            stand_in = pyo.Objective(expr=writer.objective(coefficients), sense=sense)
            top.add_component(f"objective_{number + 1}" if number else "objective", stand_in)
            result.replaced.append((original, stand_in))
        result.replaced += [(sos, top) for sos in compiled.ordered_sets]
        for row, origin in enumerate(crisp.origin.tolist()):
            if origin in compiled.fuzzy_bounds and _is_a_bound(compiled, crisp, row):
                result.bounds.append(_bound(compiled, crisp, row))
            elif origin in compiled.fuzzy_bounds:  # it may depend on the decisions
                writer.add_row(top, row)
                result.bounds.append(_lifted_bound(compiled, crisp, row))
            elif origin == ADDED:
                writer.add_row(top, row)
            elif origin in origins:
                original, block = compiled.origins[origin], block_for(origin)
                if block is not top:
                    result.note_data(original)
                result.replaced.append((original, writer.add_row(block, row)))
    result.note_written()
    return result


def _host(constraint: Any, model: Any) -> Any:
    """The model, or the disjunct (or other special block) within it that governs a constraint."""
    if not lies_in(constraint, model):  # the model has it by a Reference
        return model
    block = constraint.parent_block()
    while block is not model and block.ctype is pyo.Block:
        block = block.parent_block()
    return block


def _is_a_bound(compiled: CompiledModel, crisp: CrispProgram, row: int) -> bool:
    """Whether the row of a fuzzy bound can be written as a bound again.

    It can if it has one term, and the model has no states or adaptive variables.
    """
    return (
        not compiled.dependent_columns and crisp.rows.indptr[row + 1] - crisp.rows.indptr[row] == 1
    )


def _lifted_bound(
    compiled: CompiledModel, crisp: CrispProgram, row: int
) -> tuple[Any, int, Any, None]:
    """Return (variable, 0 or 1, fuzzy bound, None), which removes a bound that `row` replaces.

    0 is a lower bound and 1 an upper one. A variable's domain cannot be removed in that way. So a
    state or an adaptive variable is refused if the row's limit lies outside its domain by more than
    the relative tolerance `_AT_THE_EDGE`.
    """
    var, end, original, limit = _bound(compiled, crisp, row)
    edge, alone = var.domain.bounds()[end], crisp.rows.indptr[row + 1] - crisp.rows.indptr[row] == 1
    past = edge is not None and (2 * end - 1) * (limit - edge) > _AT_THE_EDGE * (1 + abs(edge))
    if past and alone and compiled.symbols.columns[id(var)] in compiled.dependent_columns:
        raise UnsupportedModelError(
            f"Under these treatments the rank of the state {var.name} may leave its domain, "
            f"{var.domain}. Declare it with bounds= in place of the domain, or use solve."
        )
    return var, end, original, None


def _bound(compiled: CompiledModel, crisp: CrispProgram, row: int) -> tuple[Any, int, Any, float]:
    """Return (variable, 0 or 1, fuzzy bound, crisp limit) for the `row` of a fuzzy bound.

    0 is a lower bound and 1 an upper one. The tuple is an element of `Rewrite.bounds`.
    """
    origin = crisp.origin[row]
    end, original = compiled.fuzzy_bounds[origin]
    return (
        compiled.origins[origin],
        end,
        original,
        float((crisp.row_upper if end else crisp.row_lower)[row]),
    )

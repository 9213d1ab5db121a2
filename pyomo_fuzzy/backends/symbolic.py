"""CasADi: exact first and second derivatives of formulas, and the Ipopt that its wheel carries."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import Floats, Ints, Matrix
from pyomo_fuzzy.errors import MissingDependencyError
from pyomo_fuzzy.formulas.batches import Batch, batches
from pyomo_fuzzy.formulas.nodes import FUNCTIONS
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.terms import Curve
from pyomo_fuzzy.runtime.deadline import GRACE, Deadline
from pyomo_fuzzy.runtime.worker import in_time, interruptions

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or it reads ./ipopt.opt
    "tol": 1e-9,
    "constr_viol_tol": 1e-9,
    "compl_inf_tol": 1e-9,
    "acceptable_iter": 30,
    "bound_relax_factor": 0.0,
}
# Nonzeros a second at which CasADi sets Ipopt up, which cannot be interrupted.
_ENTRIES_A_SECOND = 2e4
# The check of the inputs prints a warning for more equalities than variables.
_QUIET = dict.fromkeys(("print_time", "show_eval_warnings", "calc_lam_p", "inputs_check"), False)


def _casadi() -> Any:
    """Import CasADi, or say how to install it."""
    try:
        import casadi
    except ImportError:
        raise MissingDependencyError(
            "This nonlinear model needs CasADi. Install it with `pip install casadi`, which is the "
            "extra [nonlinear], or with `conda install -c conda-forge casadi`."
        ) from None
    return casadi


def _entries(x: Any, numbers: Ints) -> Any:
    """Return x[numbers] as a column. CasADi would give a row if `x` has only one entry."""
    return _casadi().vec(x[numbers.tolist()])


def _stacked(groups: Sequence[Batch], x: Any) -> tuple[Any, Ints]:
    """Return the batches' formulas in the CasADi symbols `x` as a column, and each one's number.

    A batch is a group of formulas of one shape, which are evaluated together. Its `quantities` are
    the columns of `x` for each place in that shape, and its `members` number its formulas.
    """
    casadi = _casadi()
    names = {"abs": "fabs", "pow": "power"}
    functions = {name: getattr(casadi, names.get(name, name)) for name in FUNCTIONS}
    parts = [
        batch.evaluated(
            [_entries(x, columns) for columns in batch.quantities], functions, casadi.DM
        )
        for batch in groups
    ]
    return casadi.vertcat(*parts), np.concatenate([np.empty(0, int), *(b.members for b in groups)])


class Derivatives:
    """The Jacobian of some formulas, and the Hessian of a weighted sum of them.

    Attributes:
        members: The number of each formula, in the order of the Jacobian's rows.
    """

    def __init__(self, groups: Sequence[Batch], variables: int) -> None:
        """Compile the values, Jacobian and weighted Hessian of formulas in this many `variables`.

        Each of `groups` is a batch of formulas of one shape.
        """
        casadi = _casadi()
        x = casadi.SX.sym("x", variables)
        values, self.members = _stacked(groups, x)
        weights = casadi.SX.sym("weights", len(self.members))
        self._values = _Sparse([x], casadi.densify(values))
        self._jacobian = _Sparse([x], casadi.jacobian(values, x))
        self._hessian = _Sparse([x, weights], casadi.hessian(casadi.dot(weights, values), x)[0])

    def values(self, x: Floats) -> tuple[Ints, Floats]:
        """Return the number of each formula, and its value at `x`."""
        return self.members, self._values(x)[2]

    def jacobian(self, x: Floats) -> tuple[Ints, Ints, Floats]:
        """Return the Jacobian at `x` as three arrays: formula numbers, columns and entries."""
        rows, columns, values = self._jacobian(x)
        return self.members[rows], columns, values

    def hessian(self, x: Floats, weights: Floats) -> tuple[Ints, Ints, Floats]:
        """Return the Hessian of Σ weight·formula at `x` as rows, columns and entries.

        `weights` is indexed by formula number.
        """
        return self._hessian(x, weights[self.members])


class _Sparse:
    """A sparse matrix of symbols, as a function that gives its rows, columns and entries."""

    def __init__(self, inputs: list[Any], matrix: Any) -> None:
        """Compile the nonzeros of the CasADi `matrix` as a function of the symbols `inputs`."""
        self._places = [np.array(axis, int) for axis in matrix.sparsity().get_triplet()]
        self._function = _casadi().Function("entries", inputs, [matrix.nz[:]])
        self._buffer, self._evaluate = self._function.buffer()  # a plain call converts its arrays

    def __call__(self, *arguments: Floats) -> tuple[Ints, Ints, Floats]:
        """Evaluate the matrix at one array for each input; return its rows, columns and entries.

        CasADi reads and writes the arrays in place, through `_buffer`. `_places` has the rows and
        columns of the nonzeros.
        """
        given = [np.ascontiguousarray(argument, float) for argument in arguments]
        entries = np.zeros(len(self._places[0]))
        if len(entries):
            for number, argument in enumerate(given):
                self._buffer.set_arg(number, argument.data)
            self._buffer.set_res(0, entries.data)
            self._evaluate()
        return self._places[0], self._places[1], entries


def by_ipopt(program: CrispProgram, start: Floats, deadline: Deadline) -> tuple[Floats, Floats]:
    """Minimise a continuous program by CasADi's Ipopt, from the point `start`.

    Returns its last point, shape (n,), and d(minimum)/d(limit) of each row there, shape (m,). The
    caller must check them, since Ipopt may not have converged.
    """
    casadi, terms = _casadi(), program.terms
    x = casadi.MX.sym("x", terms.variables)
    functions = sp.vstack([Matrix(program.sense * program.objective[None]), program.rows], "csc")
    used = np.flatnonzero(np.diff(functions.indptr)[terms.first_nonlinear : terms.first_variable])
    curves = {k: term.node for k in used.tolist() if isinstance(term := terms.nonlinear[k], Curve)}
    smooth = [batch for batch in terms.evaluator.batches if np.isin(batch.members, used).any()]
    others, members = _stacked([*batches(curves.items()), *smooth], x)
    products = _entries(x, terms.pairs[:, 0]) * _entries(x, terms.pairs[:, 1])

    def part(numbers: Ints, values: Any) -> Any:
        """Return what the terms with these `numbers` add to the objective and to each row.

        `values` is those terms as a CasADi column, and `functions` has all terms' coefficients,
        shape (1 + m, terms). The result is 0 if none is used.
        """
        matrix = sp.csc_matrix(functions[:, numbers])
        return casadi.mtimes(casadi.DM(matrix), values) if matrix.nnz else 0

    total = casadi.densify(
        casadi.MX(functions.shape[0], 1)
        + part(np.arange(1, terms.first_nonlinear), products)
        + part(terms.first_nonlinear + members, others)
        + part(np.arange(terms.first_variable, len(terms)), x)
    )
    rows = total[1:] if len(program.origin) else casadi.MX(0, 1)
    problem = casadi.Function("problem", [x], [total[0], rows])  # which can be pickled
    inputs = {"x0": start, "lbx": program.lower, "ubx": program.upper}
    inputs |= {"lbg": program.row_lower, "ubg": program.row_upper}
    seconds = (functions.nnz + terms.variables) / _ENTRIES_A_SECOND
    return in_time("Ipopt", _ipopt, problem, inputs, deadline, seconds=seconds, grace=GRACE / 2)


def _ipopt(problem: Any, inputs: dict[str, Floats], deadline: Deadline) -> tuple[Floats, Floats]:
    """Run Ipopt on `problem`, a CasADi function from x to the objective and the rows.

    `inputs` has the start and the limits under CasADi's names. Returns the point and the duals.
    """
    limit = {"max_wall_time": max(deadline.seconds_left, 1e-3)} if deadline.is_finite else {}
    casadi = _casadi()
    x = casadi.MX.sym("x", len(inputs["x0"]))
    f, g = problem.call([x], True, False)  # inlined
    with interruptions():
        solver = casadi.nlpsol(
            "solver", "ipopt", {"x": x, "f": f, "g": g}, _QUIET | {"ipopt": _IPOPT | limit}
        )
        result = solver(**inputs)
    return result["x"].full().ravel(), -result["lam_g"].full().ravel()

"""Writes the files in `stored/`. They come from commit 78c6df4, and are never written again."""

import inspect
import json
import pickle
import sys
from pathlib import Path

import pyomo.environ as pyo
from pyomo.version import version_info

import pyomo_fuzzy as pf

# Pyomo does not read the pickles of its own other versions.
PICKLE = "models-pyomo-{}.{}.pickle".format(*version_info)


def signatures():
    """Each public function, class and method, with the kind and default of each argument."""
    found = {}

    def note(name, thing):
        found[name] = None
        if callable(thing) and getattr(thing, "__module__", "").startswith("pyomo_fuzzy"):
            target = thing.__init__ if inspect.isclass(thing) else thing
            found[name] = [
                [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
                for p in inspect.signature(target).parameters.values()
            ]

    for name in pf.__all__:
        thing = getattr(pf, name)
        note(name, thing)
        members = getattr(thing, "__all__", [])
        if inspect.isclass(thing):
            own = [kind for kind in thing.__mro__ if kind.__module__.startswith("pyomo_fuzzy")]
            members = [member for kind in own for member in vars(kind)]
        for member in members:
            if not member.startswith("_"):
                note(f"{name}.{member}", inspect.getattr_static(thing, member))
    return found


def plant():
    """Minimise fuel·x + x² with x ≥ demand. Ranked, that is 2x + x² at x = 4."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["coal"], bounds=(0, 10))
    m.fuel = pf.FuzzyParam(initialize=(1, 2, 3), within=pyo.NonNegativeReals)
    m.demand = pf.FuzzyParam(["coal"], default=(2, 4, 6))
    m.cost = pyo.Objective(expr=m.fuel * m.x["coal"] + m.x["coal"] ** 2)
    m.met = pyo.Constraint(expr=m.x["coal"] >= m.demand["coal"])
    return m


def models():
    kinds, decided, ranked, solved = plant(), plant(), plant(), plant()
    a = pf.Triangular(1, 2, 3)
    kinds.others = pf.FuzzyParam(
        range(5),
        initialize=[
            pf.Trapezoidal(1, 2, 3, 4),
            pf.LR(2, 1, 1, "gaussian"),
            pf.PiecewiseLinear([(1, 0), (2, 0.5), (3, 1), (6, 0)]),
            a * a,
            a * a + pf.LR(2, 1, 1, "power"),
        ],
    )
    decided.z = pf.FuzzyVar([1], initialize=(1, 2, 3))
    treatments = {"met": pf.Necessity(0.5)}
    pyo.TransformationFactory("fuzzy.rank").apply_to(
        ranked, ranking=pf.Optimism(0.5), constraints=treatments
    )
    pyo.TransformationFactory("fuzzy.taylor_lp").apply_to(solved)
    return {"kinds": kinds, "decided": decided, "ranked": ranked, "solved": solved}


if __name__ == "__main__":
    folder, m = Path(sys.argv[1]), plant()
    (folder / "signatures.json").write_text(json.dumps(signatures()).replace('], "', '],\n"'))
    (folder / PICKLE).write_bytes(pickle.dumps(models(), protocol=4))
    pf.solve(m).to_json(folder / "result.json")
    pf.feasibility(m).to_json(folder / "feasibility.json")
    pf.optimal_value(m, levels=3).to_json(folder / "optimal_value.json")
    pf.sweep(m, m.demand["coal"], [(2, 4, 6), 5, 20]).to_json(folder / "sweep.json")

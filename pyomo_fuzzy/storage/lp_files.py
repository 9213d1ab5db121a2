"""An LP as a file, under names that are the user's as far as the format allows."""

import os
import re
import tempfile
import unicodedata
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import ProblemFormat

from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.storage.export import PathLike, replace_file

_LONGEST = {".lp": 90, ".mps": 90, ".gms": 54}  # CBC takes 100 and GAMS 63, with Pyomo's affixes
_LP_WORDS = """
    bin binaries binary bound bounds end free gen general generals integer integers max maximise
    maximize maximum min minimise minimize minimum one_var_constant semi semis sos st subject such
"""
_MPS_WORDS = """
    bound bounds columns endata name objsense one_var_constant qcmatrix qmatrix qsection ranges
    rhs rows sos
"""
_GAMS_WORDS = """
    abort acronym acronyms alias all and binary break card continue diag display else elseif eps
    eq equation equations execute file files for free gams_model gams_objective ge gt if inf
    integer le loop lt maximizing minimizing model models na ne negative no nonnegative not option
    options or ord parameter parameters positive prod put repeat sameas scalar scalars semicont
    semiint set sets singleton smax smin solve sos1 sos2 sum system table tables undf until using
    variable variables while xor yes
"""
_RESERVED = {".lp": _LP_WORDS, ".mps": _MPS_WORDS, ".gms": _GAMS_WORDS}
_LIKE_A_NUMBER = re.compile(r"inf|nan|e\d", re.IGNORECASE)  # to some readers of .lp files


def write_lp(model: Any, objective_name: str, path: PathLike) -> None:
    """Write an LP in the format that the suffix of `path` names: .lp, .mps or .gms.

    `model` is from `modeling.writer.standalone`: its variables `x` and its `rows` are indexed by
    the names to write, and its `objective` is written as `objective_name`. It may be changed on the
    way.
    """
    path = os.fspath(path)
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in _LONGEST:
        raise OptionError(f"{path}: the name must end in .lp, .mps or .gms, to say the format.")
    options: dict[str, Any] = {}
    if suffix == ".mps":  # GLPK refuses an OBJSENSE section, and CBC ignores it
        options["skip_objective_sense"] = True
        if model.objective.sense == pyo.maximize:
            model.objective.expr, model.objective.sense = -model.objective.expr, pyo.minimize
            objective_name = f"minus_{objective_name}"

    if suffix == ".lp" and any(w.startswith(objective_name.lower()) for w in _LP_WORDS.split()):
        objective_name = f"x_{objective_name}"  # GLPK takes a keyword's first letters for it

    labels = _Labels(suffix)
    for var in model.x.values():
        labels.give(var, var.index())
    labels.give(model.objective, objective_name)
    for row in model.rows.values():
        labels.give(row, row.index())
    model.name = "Taylor_LP FREE" if suffix == ".mps" else "Taylor_LP"  # or CBC guesses the layout
    kind = {".gms": ProblemFormat.gams, ".mps": ProblemFormat.mps}
    with tempfile.TemporaryDirectory(prefix="pyomo_fuzzy_") as folder:
        temporary = Path(folder, f"temporary{suffix}")
        model.write(
            str(temporary),
            format=kind.get(suffix, ProblemFormat.cpxlp),
            io_options=options | {"labeler": labels},
            int_marker=suffix == ".mps",
        )
        text = temporary.read_text()
    replace_file(path, (_for_every_reader(text) if suffix == ".mps" else text).encode())


def _for_every_reader(mps: str) -> str:
    """Mark an integer's missing bound as infinite in MPS text.

    Pyomo writes it as 10E20, which GLPK takes for a number.
    """
    mps = re.sub(r"^ LI (BOUND \S+) -10E20$", r" MI \1", mps, flags=re.MULTILINE)
    return re.sub(r"^ UI (BOUND \S+) 10E20$", r" PL \1", mps, flags=re.MULTILINE)


class _Labels:
    """A labeler for Pyomo's writers. Its labels are legal, and distinct in any letter case."""

    def __init__(self, suffix: str) -> None:
        """Start with no labels, and with the keywords of the file format `suffix` as taken."""
        self._suffix = suffix
        self._taken = set(_RESERVED[suffix].split())
        self._repeats: dict[str, int] = {}
        self._given: dict[int, tuple[Any, str]] = {}  # holding the component keeps its id unique

    def __call__(self, component: Any) -> str:
        """Return the label that `component` was given; if it has none, make one from its name."""
        if id(component) not in self._given:
            self.give(component, component.name)
        return self._given[id(component)][1]

    def give(self, component: Any, name: str) -> None:
        """Label `component` with a legal form of `name`, and number that if it is taken.

        `_taken` has the format's keywords and all labels so far, in lower case. `_repeats` has the
        last number that each name was given.
        """
        label = stem = self._legal(name)
        splits = self._suffix == ".gms" and component.ctype is pyo.Constraint
        endings = ("", "_lo", "_hi") if splits else ("",)  # Pyomo adds these to a GAMS row
        while any(label.lower() + ending in self._taken for ending in endings):
            count = self._repeats[stem.lower()] = self._repeats.get(stem.lower(), 1) + 1
            label = f"{stem}_{count}"
        self._taken.update(label.lower() + ending for ending in endings)
        self._given[id(component)] = component, label

    def _legal(self, name: str) -> str:
        """Return `name` in the characters and the length that the format allows."""
        letters = unicodedata.normalize("NFKD", name.replace("'", ""))
        name = "".join(letter for letter in letters if not unicodedata.combining(letter))
        if self._suffix == ".gms":
            name = name.replace("]", "").replace("(", "_").replace(")", "")
        else:
            name = name.replace("[", "(").replace("]", ")")
        name = re.sub(r"[^A-Za-z0-9_()]", "_", name)
        if not name[:1].isalpha() or (self._suffix == ".lp" and _LIKE_A_NUMBER.match(name)):
            name = f"x_{name}"
        return name[: _LONGEST[self._suffix]]

"""What every kind of result shares: its tables, its JSON and the way back, and its pickle.

Each kind writes its own JSON record in `_record`, and reads it in `_from_record`. Users keep those
files: add keys if need be, but never rename or drop one.
"""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from pyomo_fuzzy.errors import FuzzyDataError, OptionError
from pyomo_fuzzy.modeling.maps import ByName, KeyedRows, Name
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.tabulated import as_record, from_record
from pyomo_fuzzy.storage import export
from pyomo_fuzzy.storage.export import PathLike, Table

if TYPE_CHECKING:
    from pandas import DataFrame

Row = TypeVar("Row")

VERSION = 2
"""The latest version of the JSON. Keys may be added; any other change needs a new version, which
`_from_record` must tell from the older ones. A result is written in the lowest version that
fits."""
LAYOUT = 4
"""The version of a pickled result. Those of commits 78c6df4 and b55b2e6 count as 1 and 2, and do
not say so."""
_SHOWN_FIRST = "summary", "objectives", "payoff"  # the tables above the main one, in a notebook

Record = Mapping[str, Any]
_KINDS: dict[str, type[Exportable]] = {}


class Exportable:
    """A result that gives its tables and its record, and gets every format from them."""

    _format: ClassVar[str]

    def __init_subclass__(cls) -> None:
        """Register a subclass under its JSON `_format`, by which `read_result` finds it."""
        super().__init_subclass__()
        if "_format" in vars(cls):
            _KINDS[f"pyomo_fuzzy.{cls._format}"] = cls

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_layout": LAYOUT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickled result; refuse one whose format version is later than `LAYOUT`."""
        if (layout := state.pop("_layout", 0)) > LAYOUT:
            raise FuzzyDataError(
                f"This result was pickled in layout {layout}, and this version of pyomo_fuzzy "
                f"reads up to {LAYOUT}. Upgrade it, or pass the result as JSON."
            )
        vars(self).update(state)

    def _tables(self) -> list[Table]:
        """Return the main table, and then any others."""
        raise NotImplementedError

    def _record(self) -> dict[str, Any]:
        """Return the keys of its JSON, with values that `_plain` takes."""
        raise NotImplementedError

    @classmethod
    def _from_record(cls, record: Record) -> Exportable:
        """Build the result that a JSON record stands for, with names in place of components."""
        raise NotImplementedError

    def _version(self) -> int:
        """Return the lowest version of the JSON whose readers lose nothing of this result."""
        return 1

    def to_frame(self) -> DataFrame:
        """The main table as a pandas DataFrame, indexed by its first column.

        Returns:
            The table that `to_csv` writes, with NaN for a missing number.
        """
        return export.as_frame(self._tables()[0])

    def to_csv(self, path: PathLike, *, decimal: str = ".") -> None:
        """Write the main table. Text that a spreadsheet would run gets a leading apostrophe.

        Args:
            path: The file, which is replaced if it exists.
            decimal: `","` writes decimal commas and semicolons, as a European Excel expects.
        """
        export.write_csv(self._tables()[0], path, decimal)

    def to_excel(self, path: PathLike) -> None:
        """Write an xlsx workbook with a sheet for each table. No cell is a formula.

        Args:
            path: The file, which is replaced if it exists.
        """
        export.write_excel(self._tables(), path)

    def to_json(self, path: PathLike | None = None) -> str:
        """The whole result as strict JSON, which `read_result` opens.

        Args:
            path: A file to write it to as well, which is replaced if it exists.

        Returns:
            The JSON text. Infinities are the strings `"Infinity"` and `"-Infinity"`.
        """
        head = {"format": f"pyomo_fuzzy.{self._format}", "version": self._version()}
        text = json.dumps(_plain(head | self._record()), indent=2, allow_nan=False) + "\n"
        if path is not None:
            export.replace_file(path, text.encode("utf-8"))
        return text

    def _repr_html_(self) -> str:
        """Show the result in a notebook: any summary tables, and then the main one."""
        main, *others = self._tables()
        summaries = [table for table in others if table.name in _SHOWN_FIRST]
        return "".join(map(export.as_html, [*summaries, main]))


class ExportableMapping(Exportable, KeyedRows[Row]):
    """A result with one row for each of some components. A key is a component or its name."""


def attributes(thing: Any, names: str) -> dict[str, Any]:
    """Return a dict of the attributes of `thing` that `names` lists, with spaces between."""
    return {name: getattr(thing, name) for name in names.split()}


def _plain(value: Any) -> Any:
    """Convert `value` to strict JSON data.

    A component as a key becomes its name, and what is not finite becomes a string that Python and
    JavaScript read as a number.
    """
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, (float, Real)):
        number = float(value) + 0.0
        return number if math.isfinite(number) else json.dumps(number)
    if isinstance(value, FuzzyNumber):
        return _plain(as_record(value))
    if isinstance(value, Mapping):
        return {getattr(key, "name", key): _plain(item) for key, item in value.items()}
    if isinstance(value, (tuple, list, np.ndarray)):
        return [_plain(item) for item in value]
    return str(value)


def read_number(value: Any) -> Any:
    """Convert a JSON value to a float, a fuzzy number or None."""
    return None if value is None else from_record(value) if type(value) is dict else float(value)


def read_by_name(values: Record | None, convert: Callable[[Any], Any] = read_number) -> Any:
    """Convert a JSON object to a `ByName` of its converted values, and null to None."""
    return None if values is None else ByName((k, convert(v)) for k, v in values.items())


def read_rows(rows: Iterable[Record], kind: Any) -> list[tuple[Any, Any]]:
    """Convert JSON rows to pairs of their `name` and a named tuple of floats, of this `kind`.

    A field that has a default may be missing, as it is in a file that is older than the field.
    """
    rows = (kind._field_defaults | row for row in rows)
    return [(Name(row["name"]), kind(*(float(row[k]) for k in kind._fields))) for row in rows]


def read_result(path: PathLike) -> Any:
    """Open a result that `to_json` stored, in this release or an earlier one.

    It prints, plots and exports as the original did. Its keys are the components' names, and a
    component of that name serves as a key too. The file does not hold the iterations' LPs.

    Args:
        path: The JSON file.

    Returns:
        A `Result`, `OptimalValue`, `FeasibilityReport`, `Sensitivity`, `Sweep`, `Simulation`
        or `Comparison`.

    Raises:
        FuzzyDataError: If the file cannot be read, is no result, or is from a later release.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.make, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met = pyo.Constraint(expr=m.make >= m.demand)
        >>> m.cost = pyo.Objective(expr=2 * m.make)
        >>> text = pf.solve(m, constraints=pf.Necessity(1)).to_json("plan.json")
        >>> round(pf.read_result("plan.json").point["make"])
        140
    """
    record = _loaded(path)
    kind, version = record.get("format"), record.get("version")
    if not isinstance(kind, str) or not kind.startswith("pyomo_fuzzy."):
        raise FuzzyDataError(f'{path} is no stored result: it has no "format" of pyomo_fuzzy.')
    if not isinstance(version, (int, float)) or not version >= 1:
        raise FuzzyDataError(f"{path} is damaged: its version is {version!r}.")
    if version > VERSION or kind not in _KINDS:
        raise FuzzyDataError(
            f"{path} is {kind}, version {version}, which this release does not know. It reads "
            f"{', '.join(_KINDS)} up to version {VERSION}. Upgrade pyomo_fuzzy."
        )
    try:
        return _KINDS[kind]._from_record(record)
    except KeyError as error:
        raise FuzzyDataError(f"{path} is damaged: the key {error} is missing.") from None
    except (TypeError, ValueError, AttributeError, OverflowError, FuzzyDataError) as error:
        raise FuzzyDataError(f"{path} is damaged: {error}") from None


def _loaded(path: PathLike) -> Record:
    """Parse a JSON file, or say why that fails. Anything but an object counts as an empty one."""
    try:
        record = json.loads(Path(path).read_bytes())
    except TypeError:
        raise OptionError(f"read_result takes a path, not {type(path).__name__}.") from None
    except OSError as error:
        raise FuzzyDataError(f"{path!s:.200} cannot be read: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        message = f"{path} is not JSON ({error}). Results are stored by to_json."
        raise FuzzyDataError(message) from None
    return record if isinstance(record, dict) else {}

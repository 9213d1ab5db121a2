"""The ways out that every kind of result shares."""

from __future__ import annotations

from typing import Any, ClassVar, TypeVar

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.modeling.maps import KeyedRows
from pyomo_fuzzy.storage import export
from pyomo_fuzzy.storage.export import PathLike, Table, replace_file, write_excel

Row = TypeVar("Row")

VERSION = 2
"""The latest of the JSON. Keys may be added; any other change needs a new version, which
`stored.py` reads. Version 2 has rules, and a result with none is still written as version 1."""
LAYOUT = 4
"""Of a pickled result. Those of commits 78c6df4 and b55b2e6 count as 1 and 2, and do not say so."""
_SHOWN_FIRST = "summary", "objectives", "payoff"


class Exportable:
    """A result that gives its tables and its record, and gets every format from them."""

    _format: ClassVar[str]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_layout": LAYOUT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (layout := state.pop("_layout", 0)) > LAYOUT:
            raise FuzzyDataError(
                f"This result was pickled in layout {layout}, and this version of pyomo_fuzzy "
                f"reads up to {LAYOUT}. Upgrade it, or pass the result as JSON."
            )
        vars(self).update(state)

    def _tables(self) -> list[Table]:
        """The main table, and then any others."""
        raise NotImplementedError

    def _record(self) -> dict[str, Any]:
        raise NotImplementedError

    def _version(self) -> int:
        """The lowest version whose readers lose nothing of it."""
        return 1

    def to_frame(self) -> Any:
        """The main table as a pandas DataFrame, indexed by its first column."""
        return export.as_frame(self._tables()[0])

    def to_csv(self, path: PathLike, *, decimal: str = ".") -> None:
        """Write the main table. Text that a spreadsheet would run gets a leading apostrophe.

        Args:
            path: The file, which is replaced if it exists.
            decimal: `","` writes decimal commas and semicolons, as a European Excel expects.
        """
        export.write_csv(self._tables()[0], path, decimal)

    def to_excel(self, path: PathLike) -> None:
        """Write an xlsx workbook with a sheet for each table. No cell is a formula."""
        write_excel(self._tables(), path)

    def to_json(self, path: PathLike | None = None) -> str:
        """The whole result as strict JSON, which is also written to `path` if there is one.

        Infinities are the strings `"Infinity"` and `"-Infinity"`.
        """
        head = {"format": f"pyomo_fuzzy.{self._format}", "version": self._version()}
        text = export.as_json(head | self._record())
        if path is not None:
            replace_file(path, text.encode("utf-8"))
        return text

    def _repr_html_(self) -> str:
        main, *others = self._tables()
        summaries = [table for table in others if table.name in _SHOWN_FIRST]
        return "".join(map(export.as_html, [*summaries, main]))


class ExportableMapping(Exportable, KeyedRows[Row]):
    """A result with one row for each of some components. A key is a component or its name."""

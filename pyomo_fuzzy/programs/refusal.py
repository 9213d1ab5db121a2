"""The one way in which code that works on arrays declines a program."""

from __future__ import annotations

from collections.abc import Sequence


class Refusal(Exception):
    """A program that cannot be reduced, or solved with a proof.

    Programs have no names, so `reason` has the fields {place}, {term}, {variables} and {entries}
    for the caller to fill in from `origin` (None is the objective), `term` (a number among the
    nonlinear terms), `columns` and `entries` (the numbers of atoms).
    """

    def __init__(
        self,
        reason: str,
        origin: int | None = None,
        term: int | None = None,
        columns: Sequence[int] = (),
        entries: Sequence[int] = (),
    ) -> None:
        super().__init__(reason, origin, term, columns, entries)
        self.reason, self.origin, self.term = reason, origin, term
        self.columns, self.entries = columns, entries

    @classmethod
    def plain(cls, sentence: str) -> Refusal:
        """One whose reason has no fields."""
        return cls(sentence.replace("{", "{{").replace("}", "}}"))

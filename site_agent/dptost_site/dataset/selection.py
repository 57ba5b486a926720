"""Which rows a dataset keeps, and how a rehearsal groups them."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dptost.errors import DptostError
from dptost.request import MAX_SITES
from dptost.text import listed
from dptost_site.dataset.codes import NEEDLESS_ENDING, code_of, shown
from dptost_site.dataset.column import UNKNOWN, Column, interpret, refuse_any
from dptost_site.tables.header import fold, plain
from dptost_site.tables.table import Batch


class Condition:
    """One entry of `where`."""

    def __init__(self, column: Column, values: Sequence[str]) -> None:
        self.column = column
        self._written = {code_of(value): value for value in values}
        self._matched: set[str] = set()
        self._seen: dict[str, None] = {}

    def holds(self, batch: Batch) -> NDArray[np.bool_]:
        return np.greater(interpret(self.column.cells(batch), self._keeps), 0)

    def complaint(self) -> str:
        """Names the values that no row has, which are likely to be misspelt."""
        absent = [shown(value) for code, value in self._written.items() if code not in self._matched]
        if not absent:
            return ""
        return (
            f'`where` asks for {listed(absent)} in column "{self.column.name}", which no row has. '
            f"Its values include {listed(sorted(self._seen))}."
        )

    def _keeps(self, value: object) -> bool:
        if len(self._seen) < 12:
            self._seen[shown(value)] = None
        code = code_of(value)
        spellings = {code, code_of(self.column.labels.get(code, code))}
        found = spellings & self._written.keys()
        self._matched |= found
        return bool(found)


class Groups:
    """The rows for each value of a column. Like ids, values are text: site 01 is not site 1."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self._numbers: dict[str, int] = {}
        self._names: list[str] = []
        self._pieces: list[NDArray[np.uint16]] = []

    def add(self, batch: Batch) -> None:
        numbers = interpret(self.column.cells(batch), self._number)
        advice = "Fill it in, or leave such rows out with `where`."
        refuse_any(self.column, batch, numbers == UNKNOWN, "so the row belongs to no site", advice)
        self._pieces.append(numbers.astype(np.uint16))

    def finish(self) -> dict[str, NDArray[np.intp]]:
        numbers = np.concatenate([np.empty(0, dtype=np.uint16), *self._pieces])
        rows = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers)))
        return dict(sorted(zip(self._names, rows, strict=False), key=lambda pair: _natural(pair[0])))

    def _number(self, value: object) -> float:
        if code_of(value) in ("", "nan"):
            return UNKNOWN
        name = re.sub(NEEDLESS_ENDING, r"\1\2", plain(self.column.labels.get(code_of(value)) or str(value)))
        number = self._numbers.setdefault(fold(name), len(self._names))
        if number == len(self._names):
            self._names.append(name)
        self._names[number] = min(self._names[number], name)  # so that the order of rows does not choose the spelling
        if number >= MAX_SITES:
            raise DptostError(
                f'Column "{self.column.name}" has more than {MAX_SITES:,} values, which is the limit on sites.',
                "Split by the column that names each patient's site.",
            )
        return number


def _natural(name: str) -> tuple[list[tuple[int, str]], str]:
    """A key under which site 2 comes before site 10."""
    pieces = re.split(r"([0-9]+)", name.casefold())
    return [
        (len(piece.lstrip("0")), piece.lstrip("0")) if at % 2 else (0, piece) for at, piece in enumerate(pieces)
    ], name

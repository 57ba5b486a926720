"""A column in use, and the reading of its codes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dptost.errors import DptostError
from dptost_site.dataset.codes import code_of, shown
from dptost_site.tables.header import ENCODING_ADVICE, plain, position_of
from dptost_site.tables.table import Batch, Table

UNKNOWN = np.inf  # the meaning of a code that has none
_FEW = 8  # up to here, comparing with each value is quicker than hashing


@dataclass(frozen=True, eq=False)
class Column:
    table: Table
    position: int

    @classmethod
    def named(cls, table: Table, name: str, key: str) -> "Column":
        return cls(table, position_of(name, table.header, table.name, key))

    @property
    def name(self) -> str:
        return plain(self.table.header[self.position])

    @cached_property
    def labels(self) -> dict[str, str]:
        return {code_of(code): label for code, label in self.table.labels.get(self.position, {}).items()}

    def cells(self, batch: Batch) -> pl.Series:
        return batch.columns[self.position]

    def fault(self, row: int, value: object, problem: str, advice: str) -> DptostError:
        label = self.labels.get(code_of(value))
        held = shown(value) + (f" (labelled {shown(label)})" if label else "")
        place = f"{self.table.name}, {self.table.row(row)}"
        return DptostError(f'{place}: column "{self.name}" holds {held}, {problem}.', advice)

    def with_labels(self, meanings: Mapping[str, float]) -> dict[str, float]:
        """`meanings`, in which a value label also stands for its code."""
        labelled = {code: meanings[code_of(label)] for code, label in self.labels.items() if code_of(label) in meanings}
        for code, meaning in labelled.items():
            if not np.array_equal(meanings.get(code, meaning), meaning, equal_nan=True):
                raise DptostError(
                    f'{self.table.name}: in column "{self.name}" the code {shown(code)} has the label '
                    f"{shown(self.labels[code])}, and the dataset file gives the two different meanings.",
                    "Use either codes or labels for this column, and list only those that cannot be confused.",
                )
        return labelled | dict(meanings)


def interpret(cells: pl.Series, meaning_of: Callable[[object], float]) -> NDArray[np.float64]:
    """The meaning of each cell, asking once for each distinct value."""
    if cells.dtype == pl.String:
        cells = cells.fill_null("")
        if len(first := cells.head(5000).unique()) <= _FEW:
            which = np.zeros(len(cells), dtype=np.uint8)
            for number, value in enumerate(first, 1):
                which += (cells == value).to_numpy() * np.uint8(number)
            if which.all():
                return np.array([UNKNOWN, *map(meaning_of, first)], dtype=np.float64).take(which)
    distinct = cells.unique()
    meanings = pl.Series([float(meaning_of(value)) for value in distinct], dtype=pl.Float64)
    return cells.replace_strict(distinct, meanings, return_dtype=pl.Float64).to_numpy()


def decode(
    column: Column, batch: Batch, meanings: Mapping[str, float], problem: str, advice: str
) -> NDArray[np.float64]:
    """The meaning of each cell, or an error at the first that has none."""
    cells = column.cells(batch)
    values = interpret(cells, lambda value: meanings.get(code_of(value), UNKNOWN))
    refuse_any(column, batch, values == UNKNOWN, problem, advice)
    return values


def refuse_any(column: Column, batch: Batch, wrong: NDArray[np.bool_], problem: str, advice: str) -> None:
    """Stop at the first wrong cell, naming other wrong values too, to save the steward a round for each.

    In `advice`, `{code}` stands for the cell as the dataset file would write it.
    """
    if not wrong.any():
        return
    first = int(wrong.argmax())
    cells = column.cells(batch)
    value, *others = dict.fromkeys(map(shown, cells.filter(pl.Series(wrong)).unique(maintain_order=True).head(6)))
    advice = advice.replace("{code}", '""' if value == "a blank" else value)
    advice += "" if value.rstrip('…"').isascii() else ENCODING_ADVICE
    also = f" The same goes for {', '.join(others)}." if others else ""
    raise column.fault(int(batch.rows[first]), cells[first], problem, advice + also)

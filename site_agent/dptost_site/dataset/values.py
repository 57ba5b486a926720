"""The stages that keep something of each row: its arm, and its value of an outcome."""

from collections.abc import Mapping, Sequence
from typing import Protocol, assert_never

import numpy as np
from numpy.typing import NDArray

from dptost.errors import DptostError
from dptost_site.dataset.coded import Codes
from dptost_site.dataset.column import Column, decode
from dptost_site.dataset.dates import Spans
from dptost_site.dataset.durations import Durations
from dptost_site.dataset.fields import CodeField, Field, NumberField, RowFault, SpanField, columns_of
from dptost_site.dataset.kinds import module_of
from dptost_site.dataset.numbers import Numbers
from dptost_site.dataset.outcomes import Stored
from dptost_site.dataset.stages import Need, Stage, Trail
from dptost_site.tables.source import check_size
from dptost_site.tables.table import Batch, Table

MAX_VALUES = 250_000_000  # patients × numbers for each: 2 GB as a snapshot


class Arms(Stage):
    def __init__(self, column: str, codes: Mapping[str, int], numbers_each: int) -> None:
        super().__init__([Need(column, "arm.column")])
        self._codes, self._numbers_each = codes, numbers_each
        self._store = bytearray()

    def open(self, table: Table) -> None:
        super().open(table)
        self._meanings = self.columns[0].with_labels(self._codes)

    def take(self, batch: Batch) -> Batch:
        [column] = self.columns
        patients = len(self._store) + len(batch.rows)
        check_size(column.table.name, patients * self._numbers_each, MAX_VALUES, "outcome values")
        advice = "Add {code} to arm.values. If such rows are in no arm, delete them or leave them out with `where`."
        self._store += decode(column, batch, self._meanings, "which is not an arm's code", advice).astype(np.uint8).data
        return batch

    def indexes(self) -> NDArray[np.uint8]:
        return np.frombuffer(self._store, dtype=np.uint8)


class FieldReader(Protocol):
    warnings: list[str]

    def add(self, batch: Batch) -> None: ...

    def finish(self) -> NDArray[np.float64]: ...


def _reader(field: Field, columns: Sequence[Column]) -> FieldReader:
    match field:
        case NumberField():
            return (Durations if field.duration_unit else Numbers)(columns[0], field)
        case CodeField():
            return Codes(columns[0], field)
        case SpanField():
            return Spans(columns, field)
        case _:
            assert_never(field)


class Values(Stage):
    """Each table of a list settles its own decimal mark and order of dates, since each may come from elsewhere."""

    def __init__(self, outcome: Stored) -> None:
        place = f"outcomes.{outcome.name}"
        super().__init__([Need(name, f"{place}.{each.key}") for each in outcome.fields for name in columns_of(each)])
        self.outcome = outcome
        self._pieces: list[NDArray[np.float64]] = []

    def open(self, table: Table) -> None:
        super().open(table)
        columns = iter(self.columns)
        self._readers = [_reader(field, [next(columns) for _ in columns_of(field)]) for field in self.outcome.fields]
        self._trail = Trail()

    def take(self, batch: Batch) -> Batch:
        self._trail.add(self.columns[0].table, batch)
        for reader in self._readers:
            reader.add(batch)
        return batch

    def close(self) -> None:
        read = [reader.finish() for reader in self._readers]
        self.warnings += [warning for reader in self._readers for warning in reader.warnings]
        self._readers = []
        try:
            self._pieces.append(module_of(self.outcome.declared.kind).combine(self.outcome.fields, read))
        except RowFault as fault:
            raise DptostError(f"{', '.join(self._trail.place(fault.index))}: {fault.problem}.", fault.advice) from None

    def hand_over(self) -> NDArray[np.float64]:
        """The values of all the rows taken, of which the stage keeps no copy."""
        pieces, self._pieces = self._pieces, []
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

"""From a source to its snapshot. Errors and warnings quote patients' values: they are for the steward alone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dptost.errors import DptostError
from dptost.text import counted, listed
from dptost_site.dataset.codes import MISSING
from dptost_site.dataset.column import Column, decode
from dptost_site.dataset.file import Dataset, OutcomeColumn
from dptost_site.dataset.numbers import Numbers
from dptost_site.dataset.origins import origins
from dptost_site.dataset.patients import Patients
from dptost_site.dataset.selection import Condition, Groups
from dptost_site.dataset.suspects import likely_missing_codes
from dptost_site.snapshot import Snapshot
from dptost_site.tables.opening import open_table
from dptost_site.tables.source import check_size
from dptost_site.tables.table import Batch, Table

MAX_VALUES = 250_000_000  # rows × outcomes: 2 GB as a snapshot


@dataclass(frozen=True, eq=False)
class Checked:
    snapshot: Snapshot
    warnings: tuple[str, ...]
    origins: tuple[str, ...]  # hashes that two datasets share if they read the same source
    groups: dict[str, NDArray[np.intp]] | None = field(default=None, repr=False)
    left_out: int = 0  # the rows that `where` did not keep


class _YesOrNo:
    def __init__(self, column: Column, outcome: OutcomeColumn) -> None:
        self.column, self.outcome = column, outcome
        self._meanings = dict.fromkeys(MISSING, math.nan) | column.with_labels(outcome.meanings)
        self._store = bytearray()

    def add(self, batch: Batch) -> None:
        advice = f"Add {{code}} to yes, no or missing under [outcomes.{self.outcome.name}]."
        self._store += decode(self.column, batch, self._meanings, "which is neither yes nor no", advice).data

    def finish(self) -> NDArray[np.float64]:
        return np.frombuffer(self._store, dtype=np.float64)


def check(dataset: Dataset, split_by: str | None = None) -> Checked:
    """Read every row, or raise a `DptostError` that names the first fault. `split_by` also groups the rows."""
    wanted = [dataset.arm_column, *dataset.id_columns, *dataset.where, *(each.column for each in dataset.outcomes)]
    with open_table(dataset.source, wanted) as table:
        return _check(dataset, table, split_by)


def _check(dataset: Dataset, table: Table, split_by: str | None) -> Checked:
    ids = [Column.named(table, name, "id") for name in dataset.id_columns]
    conditions = [Condition(Column.named(table, name, "where"), values) for name, values in dataset.where.items()]
    arm_column = Column.named(table, dataset.arm_column, "arm.column")
    outcomes = [
        (Numbers if dataset.terms.outcomes[outcome.name].kind == "mean" else _YesOrNo)(
            Column.named(table, outcome.column, f"outcomes.{outcome.name}.column"), outcome
        )
        for outcome in dataset.outcomes
    ]
    patients = Patients(ids) if ids else None
    groups = None if split_by is None else Groups(Column.named(table, split_by, "--split-by"))
    used = [*ids, arm_column, *(reader.column for reader in (*conditions, *outcomes, groups) if reader)]

    arm_codes = arm_column.with_labels(dataset.arm_codes)
    advice = "Add {code} to arm.values. If such rows are in no arm, delete them or leave them out with `where`."
    arms, read, kept = [np.empty(0, dtype=np.uint8)], 0, 0
    for batch in table.batches([column.position for column in used]):
        read += len(batch.rows)
        if conditions:
            batch = batch.keep(np.logical_and.reduce([condition.holds(batch) for condition in conditions]))
        kept += len(batch.rows)
        check_size(table.name, kept * len(outcomes), MAX_VALUES, "outcome values")
        if len(batch.rows):
            arms.append(decode(arm_column, batch, arm_codes, "which is not an arm's code", advice).astype(np.uint8))
            for reader in (patients, *outcomes, groups):
                if reader:
                    reader.add(batch)

    complaints = [complaint for condition in conditions if read and (complaint := condition.complaint())]
    if read and not kept:
        message = f"{table.name}: `where` keeps none of the {counted(read, 'row')}."
        raise DptostError(message, " ".join(complaints) or "No row meets all of its conditions at once.")
    if patients:
        patients.finish()
    values = {reader.outcome.name: reader.finish() for reader in outcomes}
    snapshot = Snapshot(dataset.terms.arms, np.concatenate(arms), values)
    warnings = (
        *table.warnings,
        *complaints,
        *(patients.warnings if patients else ()),
        *_warnings(dataset, snapshot, outcomes),
    )
    return Checked(snapshot, warnings, origins(dataset.source, read), groups.finish() if groups else None, read - kept)


def _warnings(dataset: Dataset, snapshot: Snapshot, outcomes: Sequence[Numbers | _YesOrNo]) -> Iterator[str]:
    if not dataset.id_columns:
        yield (
            "The dataset file has no `id`, so nothing shows that each patient is on one row. A patient on two rows "
            'gets only half the protection. Name the column, as in id = "patient_id".'
        )
    if not len(snapshot.arm):
        yield "The table has no rows. The site will still answer studies, with noise alone."
        return
    if empty := [arm for index, arm in enumerate(snapshot.arms) if not (snapshot.arm == index).any()]:
        yield f"No patient is in {'arm' if len(empty) == 1 else 'arms'} {listed(empty)}."
    for reader in outcomes:
        name, values = reader.outcome.name, snapshot.outcomes[reader.outcome.name]
        if np.isnan(values).all():
            yield f"{name} is missing for every patient."
        if isinstance(reader, Numbers):
            yield from reader.warnings
            if codes := likely_missing_codes(values):
                counts = (f"{code:.10g} on {counted(int(np.count_nonzero(values == code)), 'row')}" for code in codes)
                yield (
                    f'{name} has {listed(counts)}, which may stand for "missing". If so, add '
                    f"missing = [{', '.join(f'{code:.10g}' for code in codes)}] under [outcomes.{name}]."
                )

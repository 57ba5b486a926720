"""SAS, SPSS and Stata files. A blank is null, and a lettered missing value is text such as `.a`."""

import codecs
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl
import pyreadstat

from dptost_site.tables.decoding import cell_text
from dptost_site.tables.source import MAX_ROWS, check_size
from dptost_site.tables.storage import calendar_of, narrowing_of
from dptost_site.tables.table import Part, Table, library_faults
from dptost_site.tables.transport import read_deck
from dptost_site.tables.values import series_of, simple

MAX_CELLS = 100_000_000  # in the columns that are read, since pyreadstat makes a Python object of each

_READERS = {
    "SAS transport": pyreadstat.read_xport,
    "SAS": pyreadstat.read_sas7bdat,
    "SPSS": pyreadstat.read_sav,
    "SPSS portable": pyreadstat.read_por,
    "Stata": pyreadstat.read_dta,
}
# ReadStat's own decoding holds a Hebrew or Vietnamese letter back in case an accent follows, and so moves it into the
# next cell. It also fails on a letter that is cut in two. Latin-1 hands over the bytes as they are.
_AS_BYTES = "ISO-8859-1"


def read_statistical(path: Path, kind: str, encoding: str | None) -> Table:
    with library_faults(path, f"a {kind} file"):
        return _File(path, kind, encoding).table()


class _File:
    def __init__(self, path: Path, kind: str, encoding: str | None) -> None:
        self.path, self.kind = path, kind
        self.encoding = encoding or self._own_encoding()
        self.as_bytes = kind != "SPSS portable" and _is_known(self.encoding)
        _, self.meta = self._read(metadataonly=True)
        self.names: list[str] = self.meta.column_names
        self.sizes: list[int] = [self.meta.variable_storage_width[name] for name in self.names]
        self.deck = read_deck(path, sum(self.sizes)) if kind == "SAS transport" else None
        self.rows: int = self.deck.rows if self.deck else self.meta.number_rows or 0
        check_size(path, self.rows, MAX_ROWS, "rows")

    def table(self) -> Table:
        meta, columns = self.meta, list(enumerate(self.names))
        types, labels = meta.readstat_variable_types, meta.variable_value_labels
        return Table(
            name=str(self.path),
            header=[self._text(name) for name in self.names],
            parts=iter([Part(1, self._cells)]),
            labels={
                at: {self._value(name, code): self._text(label) for code, label in labels.get(name, {}).items()}
                for at, name in columns
            },
            descriptions={at: self._text(label) for at, label in enumerate(meta.column_labels) if label},
            missing={at: ranges for at, name in columns if (ranges := self._missing(name))},
            narrowed={at: cut for at, name in columns if (cut := narrowing_of(self.kind, types[name], self.sizes[at]))},
            takes_encoding=self.as_bytes,
        )

    def _cells(self, positions: Sequence[int]) -> list[pl.Series]:
        check_size(self.path, self.rows * len(positions), MAX_CELLS, "cells in the columns to be read")
        with library_faults(self.path, f"a {self.kind} file"):
            columns, _ = self._read(usecols=[self.names[at] for at in positions])
            if self.deck:
                self.deck.check_end(len(columns[self.names[positions[0]]]))
            return [self._column(at, columns.pop(self.names[at])) for at in positions]

    def _column(self, position: int, values: list[Any]) -> pl.Series:
        name = self.names[position]
        storage = self.meta.readstat_variable_types[name]
        if storage == "string":
            return series_of([value and self._text(value) for value in values])
        if self.deck:
            for row, letter in self.deck.letters(sum(self.sizes[:position]), self.sizes[position], len(values)).items():
                values[row] = letter
        letters = {row: f".{value}" for row, value in enumerate(values) if isinstance(value, str)}
        for row in letters:
            values[row] = None
        if storage == "float":
            values = simple(pl.Series(values, dtype=pl.Float32)).to_list()
        if calendar := calendar_of(self.kind, self.meta.original_variable_types[name]):
            values = [None if value is None else calendar(value) for value in values]
        for row, letter in letters.items():
            values[row] = letter
        return series_of(values)

    def _missing(self, name: str) -> list[tuple[object, object]]:
        ranges = [(each["lo"], each["hi"]) for each in self.meta.missing_ranges.get(name, [])]
        return [(self._value(name, low), self._value(name, high)) for low, high in ranges]

    def _value(self, name: str, code: Any) -> object:
        """A labelled or missing code, as its cells are given."""
        if isinstance(code, str):
            return self._text(code) if self.meta.readstat_variable_types[name] == "string" else f".{code}"
        calendar = calendar_of(self.kind, self.meta.original_variable_types[name])
        return calendar(code) if calendar else code

    def _text(self, read: str) -> str:
        if self.as_bytes and not read.isascii():
            with suppress(UnicodeEncodeError):  # ReadStat has decoded Stata's long strings already
                return cell_text(read.encode(_AS_BYTES), self.encoding)
        return read

    def _own_encoding(self) -> str | None:
        """A transport file and an old Stata file name none, and others may have text that belies theirs."""
        self.as_bytes = False
        with suppress(UnicodeError, pyreadstat.ReadstatError):
            return self._read(metadataonly=True)[1].file_encoding or None
        return None

    def _read(self, **options: object) -> tuple[Any, Any]:
        if self.kind in ("SAS", "SPSS", "Stata"):
            options["user_missing"] = True
        if self.as_bytes:
            options["encoding"] = _AS_BYTES
        with warnings.catch_warnings(action="ignore"), self.path.open("rb") as file:
            columns, meta = _READERS[self.kind](file, output_format="dict", disable_datetime_conversion=True, **options)
        return columns, meta


def _is_known(encoding: str | None) -> bool:
    try:
        return bool(codecs.lookup(encoding or "utf-8"))
    except LookupError:
        return False

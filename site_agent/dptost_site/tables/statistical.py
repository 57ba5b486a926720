"""SAS, SPSS and Stata files. A blank is null, and a value that the file declares missing is NaN or NA."""

import math
import mmap
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl
import pyreadstat

from dptost_site.tables.source import MAX_ROWS, check_size, damaged
from dptost_site.tables.table import Part, Table, library_faults
from dptost_site.tables.values import series_of

MAX_CELLS = 100_000_000  # in the columns that are read, since pyreadstat makes a Python object of each

_READERS = {
    "SAS transport": pyreadstat.read_xport,
    "SAS": pyreadstat.read_sas7bdat,
    "SPSS": pyreadstat.read_sav,
    "SPSS portable": pyreadstat.read_por,
    "Stata": pyreadstat.read_dta,
}
_CARD = 80  # a transport file is a deck of 80-byte records


def read_statistical(path: Path, kind: str, encoding: str | None) -> Table:
    _, meta = _read(path, kind, encoding, metadataonly=True)
    header: list[str] = meta.column_names
    width = sum(meta.variable_storage_width.values())
    start, rows = _transport_rows(path, width) if kind == "SAS transport" else (0, meta.number_rows or 0)
    check_size(path, rows, MAX_ROWS, "rows")

    def cells(positions: Sequence[int]) -> list[pl.Series]:
        check_size(path, rows * len(positions), MAX_CELLS, "cells in the columns to be read")
        names = [header[position] for position in positions]
        columns, full = _read(path, kind, encoding, usecols=names)
        with library_faults(path, f"a {kind} file"):
            if kind == "SAS transport":
                _check_transport_end(path, start + len(columns[names[0]]) * width)
            return [series_of(list(_marked(columns.pop(name), name, full))) for name in names]

    labels = {at: meta.variable_value_labels.get(name, {}) for at, name in enumerate(header)}
    return Table(str(path), header, iter([Part(1, cells)]), labels)


def _read(path: Path, kind: str, encoding: str | None, **options: object) -> tuple[Any, Any]:
    if kind in ("SAS", "SPSS", "Stata"):
        options["user_missing"] = True

    def attempt(name: str | None) -> tuple[Any, Any]:
        chosen = {"encoding": name.replace("_", "-")} if name and kind != "SPSS portable" else {}
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            columns, meta = _READERS[kind](file, output_format="dict", **chosen, **options)
        return columns, meta

    with library_faults(path, f"a {kind} file"):
        try:
            return attempt(encoding)
        except (UnicodeError, pyreadstat.ReadstatError):
            if encoding:
                raise
            return attempt("cp1252")  # a transport file names no encoding, and others may name the wrong one


def _marked(values: list[Any], name: str, meta: Any) -> Iterator[object]:
    """Declared missing values stay apart from blanks, which a dataset file may count as "no"."""
    is_text = meta.readstat_variable_types[name] == "string"
    ranges = [(each["lo"], each["hi"]) for each in meta.missing_ranges.get(name, [])]
    for value in values:
        if isinstance(value, str) and not is_text:
            yield math.nan  # .A to .Z
        elif ranges and isinstance(value, str | int | float) and any(low <= value <= high for low, high in ranges):
            yield "NA" if is_text else math.nan
        else:
            yield value


def _transport_rows(path: Path, width: int) -> tuple[int, int]:
    """Where the rows start, and how many there can be. ReadStat would read a second table as rows of the first."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if not (mark := re.search(rb"HEADER RECORD\*{7}OBS(?:V8   HEADER RECORD!{7} *(\d+) )?", content)):
            raise damaged(path, "a SAS transport file", "it ends before its rows")
        start, declared = mark.start() + _CARD, int(mark[1] or 0)
        del mark  # it holds on to the map
        rows = (len(content) - start) // max(width, 1)
        check_size(path, rows, MAX_ROWS, "rows")
        if content.find(b"HEADER RECORD*******MEMB", start) >= 0:
            raise damaged(path, "a SAS transport file", "it holds several tables, and needs to hold just one")
        if len(content) % _CARD or rows < declared:
            raise damaged(path, "a SAS transport file", "it ends too early")
    return start, rows


def _check_transport_end(path: Path, end: int) -> None:
    """Version 5 does not count its rows, so only part of a row after the last whole one shows a cut."""
    with path.open("rb") as file:
        file.seek(end)
        if file.read(1 << 20).strip(b" \0"):
            raise damaged(path, "a SAS transport file", "it ends in the middle of a row")

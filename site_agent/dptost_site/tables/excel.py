"""Excel and OpenDocument workbooks."""

import io
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import fastexcel
import polars as pl

from dptost.errors import DptostError
from dptost.text import listed, suggest
from dptost_site.tables.header import SEARCHED_ROWS, find_header, fold
from dptost_site.tables.sheet_xml import check_extent, sheet_xml, unread_cells
from dptost_site.tables.source import check_size
from dptost_site.tables.table import Part, Table, library_faults
from dptost_site.tables.values import text_of

MAX_BYTES = 512 << 20  # unzipped


def read_excel(path: Path, sheet: str | int | None, wanted: Sequence[str]) -> Table:
    check_size(path, path.stat().st_size, MAX_BYTES, "bytes")
    content = path.read_bytes()
    with library_faults(path, "a workbook"):
        archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
        if archive:
            check_size(path, sum(member.file_size for member in archive.infolist()), MAX_BYTES, "bytes when unzipped")
        xlsx = archive if archive and "xl/workbook.xml" in archive.namelist() else None
        book = fastexcel.read_excel(content)
        sheets = [_Sheet(path, book, xlsx, index, wanted) for index in range(len(book.sheet_names))]
        chosen = _found(path, sheets) if sheet is None else _named(path, sheets, sheet)
        above, _ = chosen.header
    if not chosen.text:
        raise DptostError(f"{chosen.place} is empty.", "Even a table with no patients needs its header row.")

    def cells(positions: Sequence[int]) -> list[pl.Series]:
        with library_faults(path, "a workbook"):
            return [chosen.column(position, above + 1) for position in positions]

    table = Table(chosen.place, [column[above] or "" for column in chosen.text], iter([Part(above + 2, cells)]))
    table.sheet = chosen.name if len(sheets) > 1 else None
    if not xlsx:
        table.warnings.append(
            "In this format, a cell with an error such as #DIV/0! cannot be told from a blank. "
            "Save the workbook as .xlsx to have such cells checked."
        )
    return table


@dataclass
class _Sheet:
    path: Path
    book: fastexcel.ExcelReader
    xlsx: zipfile.ZipFile | None
    index: int
    wanted: Sequence[str]

    @property
    def name(self) -> str:
        return self.book.sheet_names[self.index]

    @property
    def place(self) -> str:
        return f'{self.path} (sheet "{self.name}")'

    @cached_property
    def text(self) -> list[pl.Series]:
        """Every column from A, and every row from 1."""
        unread = {}
        if self.xlsx:
            xml = sheet_xml(self.xlsx, self.index)
            check_extent(self.place, xml)
            unread = unread_cells(xml)
        columns = self._load("string")
        for position, cells in unread.items():
            if position < len(columns) and (rows := [row for row in cells if row < len(columns[position])]):
                columns[position] = columns[position].scatter(rows, [cells[row] for row in rows])
        return columns

    @cached_property
    def header(self) -> tuple[int, int]:
        rows = zip(*(column.head(SEARCHED_ROWS).fill_null("") for column in self.text), strict=True)
        return find_header(list(rows), self.wanted)

    @cached_property
    def numbers(self) -> list[pl.Series]:
        """The cells that hold true numbers, in full: as text they are rounded to nine places."""
        # Text such as "007" also converts to a float, but only numbers and truth values convert to booleans.
        pairs = zip(self._load("float"), self._load("boolean"), strict=True)
        return [number.set(truth.is_null(), None) for number, truth in pairs]

    def column(self, position: int, start: int) -> pl.Series:
        text, numbers = self.text[position][start:], self.numbers[position][start:]
        if numbers.null_count() == text.null_count():
            return numbers
        pairs = zip(text, numbers, strict=True)
        return pl.Series([cell if number is None else text_of(number) for cell, number in pairs], dtype=pl.String)

    def _load(self, dtype: Literal["string", "float", "boolean"]) -> list[pl.Series]:
        sheet = self.book.load_sheet(self.index, header_row=None, skip_rows=0, dtypes=dtype)
        if not sheet.width:
            return []
        columns = sheet.to_polars().get_columns()
        margin = sheet.selected_columns[0].absolute_index
        return [columns[0].clear(len(columns[0])) for _ in range(margin)] + columns


def _named(path: Path, sheets: Sequence[_Sheet], name: str | int) -> _Sheet:
    for number, sheet in enumerate(sheets, 1):
        if name == number or (isinstance(name, str) and fold(sheet.name) == fold(name)):
            return sheet
    raise DptostError(f'{path} has no sheet "{name}".', suggest(str(name), (sheet.name for sheet in sheets)))


def _found(path: Path, sheets: Sequence[_Sheet]) -> _Sheet:
    """The one sheet that has the wanted columns, or else the nearest, whose error will name what it lacks."""
    tables = [sheet for sheet in sheets if sheet.text] or sheets
    best = max(tables, key=lambda sheet: (sheet.header[1], sum(column.count() for column in sheet.text)))
    complete = [sheet for sheet in tables if sheet.wanted and sheet.header[1] == len(sheet.wanted)]
    if len(complete) > 1:
        names = [f'"{sheet.name}"' for sheet in complete]
        raise DptostError(
            f"{path} has the dataset's columns on several sheets: {listed(names)}.",
            f"Choose one in the dataset file, as in sheet = {names[0]}.",
        )
    return best

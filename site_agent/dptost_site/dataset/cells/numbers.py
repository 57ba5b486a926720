"""A column of numbers, however they are written."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dptost_site.dataset.cells.column import UNKNOWN, Column, interpret, refuse_any
from dptost_site.dataset.cells.meanings import Meanings
from dptost_site.dataset.cells.remedies import remedy_for
from dptost_site.dataset.cells.suspects import labelled_values, warnings_of
from dptost_site.dataset.codes import is_code
from dptost_site.dataset.fields import NumberField
from dptost_site.tables.header import INVISIBLE
from dptost_site.tables.table import Batch

_OTHER = {".": ",", ",": "."}
_LOOKALIKES = dict(zip("−–－．，０１２３４５６７８９", "---.,0123456789", strict=True))


def _pattern(mark: str) -> str:
    """A number whose decimal mark is `mark`, with thousands grouped in the Western or the Indian way, or not at all."""
    other = _OTHER[mark]
    western = rf"[1-9][0-9]{{0,2}}(([{other}][0-9]{{3}})+|([ '’][0-9]{{3}})+)"
    grouped = rf"{western}|[1-9][0-9]?([{other}][0-9]{{2}})+[{other}][0-9]{{3}}"
    return rf"^[+-]?(({grouped})([{mark}][0-9]*)?|([0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)([eE][+-]?[0-9]+)?)$"


def _either_way(mark: str) -> str:
    return rf"^[+-]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}$"


@dataclass
class _Doubt:
    """Values such as 1,234, kept for now as if their mark were the decimal one."""

    row: int
    text: str
    places: list[NDArray[np.intp]]


class Numbers:
    """Takes a column batch by batch. What 1,234 means is known only when all of it has been seen."""

    def __init__(self, column: Column, field: NumberField) -> None:
        self.column, self.field = column, field
        self.warnings: list[str] = []
        self._meanings = Meanings(column, field.meanings)
        self.met = self._meanings.met
        self._store = bytearray()  # grows in place, so the column is never held twice
        self._count = 0
        self._marks: dict[str, int] = {}  # each mark that some value shows to be decimal, and that value's row
        self._doubts: dict[str, _Doubt] = {}
        self._recoded: list[tuple[NDArray[np.intp], NDArray[np.float64]]] = []
        self._padded_thousand = False
        self._percentages: list[NDArray[np.intp]] = []
        self._first_percentage = (0, "")  # its row and its text

    def add(self, batch: Batch) -> None:
        cells = self._meanings.cells(batch)
        if cells.dtype == pl.String and not self._marks:
            whole = cells.cast(pl.Int32, strict=False)
            cells = whole if whole.null_count() == cells.null_count() else cells  # whole numbers raise no doubts
        values = cells.cast(pl.Float64, strict=False).to_numpy(writable=True)
        if cells.dtype == pl.String:
            self._read_text(cells, values, batch.rows)
        elif cells.dtype.is_float() and len(infinite := np.flatnonzero(np.isinf(values))):
            values[infinite] = self._read_words(cells.gather(infinite), infinite)
        if "" in self._meanings.spellings and cells.has_nulls():
            self._recode(cells.is_null().to_numpy().nonzero()[0], self._meanings.of(""))
        if (wrong := np.isinf(values)).any():
            remedy = remedy_for(cells[int(wrong.argmax())], self.field)
            refuse_any(self.column, batch, wrong, "which is not a number", remedy)
        self._store += values.data
        self._count += len(values)

    def finish(self) -> NDArray[np.float64]:
        values = np.frombuffer(self._store, dtype=np.float64)
        for mark, doubt in self._doubts.items():
            if self._decimal(mark, doubt, values) != mark:
                places = np.concatenate(doubt.places)
                values[places] = np.rint(values[places] * 1000)
                if not self.field.decimal and 2 * len(places) > np.count_nonzero(~np.isnan(values)):
                    self.warnings.append(
                        f'Column "{self.column.name}" has mostly values such as "{doubt.text}", read as '
                        f"{doubt.text.replace(mark, '')} on the evidence of "
                        f"{self.column.table.row(self._marks[_OTHER[mark]])}. Confirm that with "
                        f'decimal = "{_OTHER[mark]}" {self.field.place}.'
                    )
        if len(self._marks) > 1:
            point, comma = (self.column.table.row(self._marks[mark]) for mark in ".,")
            self.warnings.append(
                f'Column "{self.column.name}" has decimal points ({point}) and decimal commas ({comma}). '
                "Both were read as decimals."
            )
        # All places are found before any is changed, so that one recoded value is never recoded again.
        found = {code: np.flatnonzero(is_code(values, number)) for code, number in self._meanings.numbers.items()}
        if self._percentages:
            self._refuse_mixed_percentages(values, list(found.values()))
        self.warnings += labelled_values(values, self._meanings, self.field)
        for code, places in found.items():
            if len(places):
                values[places] = self._meanings.of(code)
        for places, meanings in self._recoded:
            values[places] = meanings
        self.warnings += warnings_of(values, self.field)
        return values

    def _read_text(self, cells: pl.Series, values: NDArray[np.float64], rows: NDArray[np.uint32]) -> None:
        """Complete `values`, which holds the cells that are plain numbers."""
        finite = np.isfinite(values)
        # Once the point is known to be a decimal mark, only values as long as 1.234 have more to tell.
        telling = cells.str.len_bytes() >= 5 if "." in self._marks else cells.str.contains(".", literal=True)
        chosen = finite & telling.fill_null(False).to_numpy()
        self._note(".", cells.filter(pl.Series(chosen)), np.flatnonzero(chosen), rows)
        rest = np.flatnonzero(~finite & cells.is_not_null().to_numpy())
        if len(rest) and not any("," in code for code in self._meanings.spellings):
            # A short cut for plain numbers with a decimal comma.
            written = cells.gather(rest)
            values[rest] = written.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).to_numpy()
            read = np.isfinite(values[rest])
            self._note(",", written.filter(pl.Series(read)), rest[read], rows)
            rest = rest[~read]
        if len(rest):
            values[rest] = self._read_rest(cells.gather(rest), rest, rows)

    def _read_rest(self, cells: pl.Series, places: NDArray[np.intp], rows: NDArray[np.uint32]) -> NDArray[np.float64]:
        values = np.full(len(cells), UNKNOWN)
        if cells.str.contains(r"\d").any():
            text = cells.str.replace_all(INVISIBLE, "").str.replace_all(r"\s+", " ").str.strip_chars()
            text = text.str.replace_many(_LOOKALIKES)
            literal = [code for code in self._meanings.spellings if code not in self._meanings.numbers]
            unread = ~text.is_in(literal).to_numpy()
            percent = text.str.ends_with("%").to_numpy() & unread
            text = text.str.replace(" ?%$", "") if percent.any() else text
            for mark in ".,":
                fits = text.str.contains(_pattern(mark)) & ~text.str.contains(_either_way(_OTHER[mark]))
                chosen = np.flatnonzero(fits.to_numpy() & unread)
                numbers = text.gather(chosen)
                digits = numbers.str.replace_all(f"[{_OTHER[mark]} '’]", "").str.replace(",", ".", literal=True)
                values[chosen], unread[chosen] = digits.cast(pl.Float64).to_numpy(), False
                marked = numbers.str.contains("[.,]").to_numpy()
                self._note(mark, numbers.filter(pl.Series(marked)), places[chosen[marked]], rows)
            if len(found := np.flatnonzero(percent & ~unread)):
                if not self._percentages:
                    self._first_percentage = (int(rows[places[found[0]]]), cells[int(found[0])])
                self._percentages.append(places[found] + self._count)
        if len(words := np.flatnonzero(np.isinf(values))):
            values[words] = self._read_words(cells.gather(words), places[words])
        return values

    def _read_words(self, cells: pl.Series, places: NDArray[np.intp]) -> NDArray[np.float64]:
        """NaN for now, or `UNKNOWN`. A recoded number is put in at the end."""
        meanings = interpret(cells, self._meanings.of)
        recoded = np.isfinite(meanings)
        self._recode(places[recoded], meanings[recoded])
        return np.where(recoded, np.nan, meanings)

    def _refuse_mixed_percentages(self, values: NDArray[np.float64], coded: list[NDArray[np.intp]]) -> None:
        """Beside 55%, nothing says whether 0.6 is 0.6% or 60%."""
        bare = np.delete(values, np.concatenate([*self._percentages, *coded]))
        if len(bare := bare[np.abs(bare) > 0]):
            raise self.column.fault(
                *self._first_percentage,
                f"but other values, such as {bare[0]:.10g}, have no %",
                f"Write all of them with %, or none. List any code for missing in {self.field.missing_key} "
                f"{self.field.place}.",
            )

    def _recode(self, places: NDArray[np.intp], meanings: NDArray[np.float64] | float) -> None:
        self._recoded.append((places + self._count, np.asarray(meanings)))

    def _note(self, mark: str, numbers: pl.Series, places: NDArray[np.intp], rows: NDArray[np.uint32]) -> None:
        """Record what these values, each read with the decimal mark `mark`, show and leave open."""
        if not len(numbers):
            return
        open_ = numbers.str.contains(_either_way(mark)).to_numpy()
        if open_.any():
            first = int(open_.argmax())
            doubt = self._doubts.setdefault(mark, _Doubt(int(rows[places[first]]), numbers[first], []))
            doubt.places.append(places[open_] + self._count)
            self._padded_thousand |= mark == "." and numbers.filter(pl.Series(open_)).str.ends_with("0").any()
        if mark not in self._marks:
            # A spreadsheet's true numbers come with an exponent, and say nothing about how its text is written.
            shows = ~open_ & ~numbers.str.contains("e", literal=True).to_numpy()
            if shows.any():
                self._marks[mark] = int(rows[places[shows.argmax()]])

    def _decimal(self, mark: str, doubt: _Doubt, values: NDArray[np.float64]) -> str:
        """The column's decimal mark, given that `doubt` needs it."""
        if self.field.decimal:
            return self.field.decimal
        if len(self._marks) == 1:
            return next(iter(self._marks))
        # No program writes 3.250 beside 980 unless the point groups thousands.
        others = np.abs(np.delete(values, np.concatenate(doubt.places)))
        grouped = self.column.table.doubtful_point or (
            self._padded_thousand and ((others >= 100) & (others < 997)).any()
        )
        if list(self._doubts) == ["."] and not self._marks and not grouped:
            return "."
        small, large = doubt.text.replace(",", "."), doubt.text.replace(mark, "")
        raise self.column.fault(
            doubt.row,
            doubt.text,
            f"which could be {float(small):g} or {large}, and the rest of the column does not settle it",
            f'Set decimal = "{mark}" {self.field.place} for {float(small):g}, '
            f'or decimal = "{_OTHER[mark]}" for {large}.',
        )

"""One row per patient, on which the privacy guarantee rests."""

import string
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dptost.errors import DptostError
from dptost.text import counted
from dptost_site.dataset.codes import MISSING, NEEDLESS_ENDING, shown
from dptost_site.dataset.column import Column, refuse_any
from dptost_site.tables.header import INVISIBLE
from dptost_site.tables.table import Batch

_ALREADY_FOLDED = (string.ascii_uppercase + string.digits + "-_/").encode()


class Patients:
    """Takes the id columns batch by batch. Ids are text, so 007 is not 7, but padding and letter case do not count."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = columns
        # As one part of an id, NA can be a real code, such as a region's.
        self._absent = [code.upper() for code in MISSING] if len(columns) == 1 else [""]
        self.warnings: list[str] = []
        self._lengths: set[object] = set()
        self._leading_zero = False
        self._batches: list[Batch] = []
        self._hashes = bytearray()

    def add(self, batch: Batch) -> None:
        parts = self._parts(batch)
        advice = "Fill in the id. If the row is not a patient's, delete it or leave it out with `where`."
        for column, part in zip(self.columns, parts, strict=True):
            absent = part.is_in(self._absent).to_numpy()
            refuse_any(column, batch, absent, "but every row needs its patient's id", advice)
        if len(parts) == 1:
            lengths = parts[0].str.len_bytes()
            self._lengths |= {lengths.min(), lengths.max()}
            self._leading_zero = self._leading_zero or str(parts[0].min()) < "1"
        self._hashes += _joined(parts).hash().to_numpy().data
        self._batches.append(Batch(batch.rows, {column.position: column.cells(batch) for column in self.columns}))

    def finish(self) -> None:
        """Sorting hashes is far quicker and smaller than a table of the ids, which are compared only on a match."""
        if self._hashes:
            hashes = pl.Series(np.frombuffer(self._hashes, dtype=np.uint64)).sort().to_numpy()
            if len(shared := np.unique(hashes[1:][hashes[1:] == hashes[:-1]])):
                self._refuse_repeats(shared)
        self._hashes = bytearray()
        if self._leading_zero and len(self._lengths) > 1:
            self._warn_of_lost_zeros()
        self._batches.clear()

    def _warn_of_lost_zeros(self) -> None:
        ids = pl.concat(self._parts(batch)[0] for batch in self._batches)
        alike = ids.filter(ids.str.strip_chars_start("0").hash().is_duplicated())
        if len(alike):
            pair = alike.filter(alike.str.strip_chars_start("0") == alike[0].lstrip("0")).head(2)
            self.warnings.append(
                f"The ids {' and '.join(map(shown, pair))} differ only in leading zeros, and count as two patients. "
                "If a spreadsheet dropped the zeros of one patient's id, remove the repeated row."
            )

    def _parts(self, batch: Batch) -> list[pl.Series]:
        return [_folded(column.cells(batch)) for column in self.columns]

    def _refuse_repeats(self, shared: NDArray[np.uint64]) -> None:
        seen: dict[str, int] = {}
        for patient, row, cells in self._suspects(shared):
            if (first := seen.setdefault(patient, row)) != row:
                table, others = self.columns[0].table, len(shared) - 1
                raise DptostError(
                    f"{table.name}: patient {' '.join(map(shown, cells))} is on {table.row(first)} and {table.row(row)}"
                    + (f", and the same goes for {counted(others, 'other patient')}." if others else "."),
                    "The privacy guarantee needs one row for each patient. Remove the repeat, or pick one visit with "
                    "`where`, as in where = { visit = 24 }. If ids are unique only within a site, write "
                    'id = ["site", "patient"].',
                )

    def _suspects(self, shared: NDArray[np.uint64]) -> Iterator[tuple[str, int, tuple[object, ...]]]:
        for whole in self._batches:
            hashes = _joined(self._parts(whole)).hash().to_numpy()
            batch = whole.keep(shared.take(shared.searchsorted(hashes), mode="clip") == hashes)
            written = zip(*(column.cells(batch) for column in self.columns), strict=True)
            yield from zip(_joined(self._parts(batch)), batch.rows.tolist(), written, strict=True)


def _joined(parts: Sequence[pl.Series]) -> pl.Series:
    return parts[0] if len(parts) == 1 else pl.select(pl.concat_str(parts, separator="\n")).to_series()


def _folded(cells: pl.Series) -> pl.Series:
    text = cells.cast(pl.String).fill_null("")
    unusual = text.str.join("").item().encode().translate(None, _ALREADY_FOLDED)
    if unusual.translate(None, string.ascii_lowercase.encode()):
        text = text.str.replace_all(INVISIBLE, "").str.normalize("NFKC").str.replace_all(r"[\s\x00-\x1f]+", " ")
        text = text.str.strip_chars().str.replace_all(r"[‐-―−]", "-").str.replace(NEEDLESS_ENDING, "${1}${2}")
    return text.str.to_uppercase() if unusual else text

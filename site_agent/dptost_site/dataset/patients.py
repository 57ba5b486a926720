"""One row per patient, on which the privacy guarantee rests."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dptost.errors import DptostError
from dptost.text import counted
from dptost_site.dataset.codes import MISSING, shown
from dptost_site.dataset.column import Column, refuse_any
from dptost_site.tables.header import INVISIBLE
from dptost_site.tables.table import Batch


class Patients:
    """Takes the id columns batch by batch. Ids are text, so 007 is not 7, but padding and letter case do not count."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = columns
        self._ids: list[pl.Series] = []
        self._rows: list[NDArray[np.uint32]] = []

    def add(self, batch: Batch) -> None:
        # As one part of an id, NA can be a real code, such as a region's.
        absent = sorted(MISSING) if len(self.columns) == 1 else [""]
        parts = [_folded(column.cells(batch)) for column in self.columns]
        for column, part in zip(self.columns, parts, strict=True):
            advice = "Fill in the id. If the row is not a patient's, delete it or leave it out with `where`."
            refuse_any(column, batch, part.is_in(absent).to_numpy(), "but every row needs its patient's id", advice)
        self._ids.append(parts[0] if len(parts) == 1 else pl.select(pl.concat_str(parts, separator=" / ")).to_series())
        self._rows.append(batch.rows)

    def finish(self) -> None:
        if not self._ids:
            return
        ids = pl.concat(self._ids, rechunk=False)
        self._ids.clear()
        hashes = ids.hash().to_numpy(writable=True)
        hashes.sort()  # far quicker and smaller than a hash table of the ids themselves
        if len(shared := hashes[1:][hashes[1:] == hashes[:-1]]):
            rows = pl.DataFrame({"id": ids, "row": np.concatenate(self._rows)})
            suspects = rows.filter(ids.hash().is_in(pl.Series(shared).implode()))
            if (repeats := suspects.filter(pl.col("id").is_duplicated())).height:
                raise self._repeated(repeats)

    def _repeated(self, repeats: pl.DataFrame) -> DptostError:
        table, patient = self.columns[0].table, repeats["id"][0]
        first, second = repeats.filter(pl.col("id") == patient)["row"].head(2)
        others = repeats["id"].n_unique() - 1
        return DptostError(
            f"{table.name}: patient {shown(patient)} is on {table.row(first)} and {table.row(second)}"
            + (f", and {counted(others, 'other')} also on several rows." if others else "."),
            "The privacy guarantee needs one row for each patient. Remove the repeat, or pick one visit with `where`, "
            'as in where = { visit = 24 }. If ids are unique only within a site, write id = ["site", "patient"].',
        )


def _folded(cells: pl.Series) -> pl.Series:
    text = cells.cast(pl.String).fill_null("")
    if text.str.contains("[^0-9A-Za-z_-]").any():
        text = text.str.replace_all(INVISIBLE, "").str.normalize("NFKC").str.replace_all(r"[\s\x00-\x1f]+", " ")
        text = text.str.strip_chars().str.replace_all(r"[‐-―−]", "-").str.replace(r"^(-?[0-9]+)[.,]0+$", "${1}")
        text = text.str.to_uppercase()  # so that ß meets SS
    return text.str.to_lowercase()

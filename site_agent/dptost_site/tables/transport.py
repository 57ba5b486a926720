"""What ReadStat does not tell about a SAS transport file: whether it is whole, and its lettered missing values."""

import mmap
import re
import string
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dptost_site.tables.source import MAX_ROWS, check_size, damaged

_CARD = 80  # the file is a deck of 80-byte records
_KIND = "a SAS transport file"
_LETTERS = np.frombuffer((string.ascii_uppercase + "_").encode(), dtype=np.uint8)


@dataclass(frozen=True)
class Deck:
    path: Path
    start: int  # of the first row
    width: int  # of each row
    rows: int  # at most, since the last record is padded

    def check_end(self, rows: int) -> None:
        """Version 5 does not count its rows, so only part of a row after the last whole one shows a cut."""
        with self.path.open("rb") as file:
            file.seek(self.start + rows * self.width)
            if file.read(1 << 20).strip(b" \0"):
                raise damaged(self.path, _KIND, "it ends in the middle of a row")

    def letters(self, offset: int, size: int, rows: int) -> dict[int, str]:
        """By row, the values from .A to .Z and ._ in a column of numbers. Each is its letter and then zeros."""
        if not rows:
            return {}
        cells = np.memmap(self.path, np.uint8, "r", self.start, (rows, self.width))[:, offset : offset + size]
        lettered = np.flatnonzero(np.isin(cells[:, 0], _LETTERS) & ~cells[:, 1:].any(axis=1))
        return dict(zip(lettered.tolist(), cells[lettered, 0].tobytes().decode(), strict=True))


def read_deck(path: Path, width: int) -> Deck:
    """ReadStat would read a second table as rows of the first."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if not (mark := re.search(rb"HEADER RECORD\*{7}OBS(?:V8   HEADER RECORD!{7} *(\d{1,30}) )?", content)):
            raise damaged(path, _KIND, "it ends before its rows")
        start, declared = mark.start() + _CARD, int(mark[1] or 0)
        del mark  # it holds on to the map
        rows = (len(content) - start) // max(width, 1)
        check_size(path, rows, MAX_ROWS, "rows")
        if content.find(b"HEADER RECORD*******MEMB", start) >= 0:
            raise damaged(path, _KIND, "it holds several tables, and needs to hold just one")
        if len(content) % _CARD or rows < declared:
            raise damaged(path, _KIND, "it ends too early")
    return Deck(path, start, width, rows)

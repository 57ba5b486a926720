"""A column of codes, such as yes and no, or levels."""

import math

import numpy as np
from numpy.typing import NDArray

from dptost_site.dataset.codes import MISSING
from dptost_site.dataset.column import Column, decode
from dptost_site.dataset.fields import CodeField
from dptost_site.tables.table import Batch


class Codes:
    def __init__(self, column: Column, field: CodeField) -> None:
        self.column, self.field = column, field
        self.warnings: list[str] = []
        self._meanings = dict.fromkeys(MISSING, math.nan) | column.with_labels(field.meanings)
        self._store = bytearray()

    def add(self, batch: Batch) -> None:
        advice = f"Add {{code}} to {self.field.remedy} under [outcomes.{self.field.name}]."
        self._store += decode(self.column, batch, self._meanings, self.field.problem, advice).data

    def finish(self) -> NDArray[np.float64]:
        return np.frombuffer(self._store, dtype=np.float64)

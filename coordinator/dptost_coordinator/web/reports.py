"""The reports of finished studies, computed once for all who read them."""

import threading
from typing import TYPE_CHECKING

from dptost.study import Study
from dptost.study_file import study_text
from dptost.system.database import Database

if TYPE_CHECKING:
    from dptost.results import Report

_KEPT = 16


class Reports:
    def __init__(self) -> None:
        self._lock = threading.Lock()  # one analysis at a time leaves the processor to the sites
        self._known: dict[object, Report] = {}

    def of(self, store: Database, number: int, label: str, study: Study | None = None) -> "Report":
        """`study` may change the margins and the rest of the analysis."""
        from dptost_coordinator.evidence import gather, report_of

        evidence = gather(store, number, study)
        # Other studies can add to the departures and the warnings, and a dictionary can come late. The rest is fixed.
        labels = tuple((outcome.label, outcome.unit) for outcome in evidence.study.outcomes)
        key = (number, study_text(evidence.study), evidence.departures, evidence.warnings, labels)
        if known := self._known.get(key):
            return known
        with self._lock:
            if key not in self._known:
                if len(self._known) == _KEPT:
                    del self._known[next(iter(self._known))]
                self._known[key] = report_of(evidence, label)
            return self._known[key]

"""What the dashboard's pages work with."""

from dataclasses import dataclass, field
from typing import TypeAlias

from dptost.system.database import Database
from dptost.web import visit
from dptost_coordinator.hub.home import Home
from dptost_coordinator.web.rendering import FACE
from dptost_coordinator.web.reports import Reports


@dataclass(frozen=True)
class Dashboard(visit.Portal):
    face = FACE

    home: Home
    reports: Reports = field(default_factory=Reports)

    def open_store(self) -> Database:
        return self.home.open_store()


Visit: TypeAlias = visit.Visit[Dashboard]

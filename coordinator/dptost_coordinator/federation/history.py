"""Who did what at the coordinator, and when."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime

from dptost.system.database import Database


@dataclass(frozen=True)
class Act:
    time: datetime
    who: str
    action: str
    subject: str


def record(store: Database, who: str, action: str, subject: str) -> None:
    store.run("INSERT INTO history VALUES (?, ?, ?, ?)", time.time(), who, action, subject)


def acts(store: Database) -> list[Act]:
    """The oldest first."""
    rows = store.rows("SELECT * FROM history ORDER BY rowid")
    return [Act(datetime.fromtimestamp(row["time"], UTC), row["who"], row["action"], row["subject"]) for row in rows]

"""The log of every request, decision and release. Each entry's hash covers all before it."""

import hashlib
import json
import sqlite3
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from dptost.system.database import Database
from dptost.wire.documents import distinct_keys


@dataclass(frozen=True)
class LogEntry:
    number: int
    time: str
    event: str
    details: dict[str, Any]
    hash: str


def append(ledger: Database, event: str, **details: object) -> None:
    """Call this in the transaction that makes the change, so that neither can exist without the other."""
    with ledger.transaction():
        last = ledger.row("SELECT number, hash FROM log ORDER BY number DESC LIMIT 1")
        number, previous = (last["number"] + 1, last["hash"]) if last else (1, "")
        time = datetime.now(UTC).isoformat(timespec="seconds")
        link = chain(previous, number, time, event, details)
        ledger.run("INSERT INTO log VALUES (?, ?, ?, ?, ?)", number, time, event, json.dumps(details), link)


def entries(ledger: Database) -> list[LogEntry]:
    try:
        return [_entry(row) for row in ledger.rows("SELECT * FROM log ORDER BY number")]
    except (ValueError, TypeError):
        raise ledger.damaged("its log cannot be read") from None


def chain(previous: str, number: int, time: str, event: str, details: dict[str, Any]) -> str:
    content = json.dumps([previous, number, time, event, details], sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(content.encode()).hexdigest()


def _entry(row: sqlite3.Row) -> LogEntry:
    details = json.loads(row["details"], object_pairs_hook=distinct_keys)
    return LogEntry(row["number"], row["time"], row["event"], details, row["hash"])

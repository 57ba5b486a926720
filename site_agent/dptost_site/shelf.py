"""The datasets that a site offers: their terms in the ledger, and their snapshots beside it."""

import json
import secrets
from collections.abc import Sequence

from dptost import epsilon
from dptost.errors import DptostError
from dptost.system import files
from dptost.system.database import Database, marks
from dptost.text import listed, suggest
from dptost.wire.protocol import MAX_DATASETS
from dptost_site.home import Home
from dptost_site.ledger import budgets, log
from dptost_site.snapshot import Snapshot, read_snapshot
from dptost_site.terms import Terms


def offered(ledger: Database) -> dict[str, Terms]:
    return {
        row["name"]: Terms.from_json(json.loads(row["terms"]))
        for row in ledger.rows("SELECT * FROM datasets ORDER BY name")
    }


def terms_of(ledger: Database, name: str) -> Terms:
    every = offered(ledger)
    if name not in every:
        raise DptostError(f'This site has no dataset "{name}".', suggest(name, every))
    return every[name]


def snapshot_of(home: Home, ledger: Database, name: str) -> Snapshot:
    with ledger.transaction():  # so that a refresh cannot delete the file meanwhile
        return read_snapshot(home.snapshots / ledger.value("SELECT snapshot FROM datasets WHERE name = ?", name))


def add(
    home: Home,
    ledger: Database,
    terms: Terms,
    snapshot: Snapshot,
    origins: Sequence[str],
    by: str,
    *,
    change_budget: bool = False,
) -> list[str]:
    """Offer a checked dataset, or refresh it. Returns warnings. If it fails, the last snapshot stays."""
    try:
        with ledger.transaction():
            if len(offered(ledger).keys() | {terms.name}) > MAX_DATASETS:
                raise DptostError(f"A site can offer at most {MAX_DATASETS} datasets.", "Remove one.")
            _set_budget(ledger, terms, by, change_budget)
            warnings = _second_budget(ledger, terms, origins)
            name = f"{secrets.token_hex(8)}.npz"
            with files.replacing(home.snapshots / name) as file:
                snapshot.write(file)
            keys = terms.to_json()
            ledger.run("INSERT OR REPLACE INTO datasets VALUES (?, ?, ?)", terms.name, json.dumps(keys), name)
            ledger.run("INSERT OR IGNORE INTO memberships VALUES (?, ?)", terms.cohort, terms.name)
            for origin in origins:
                ledger.run("INSERT OR IGNORE INTO origins VALUES (?, ?)", origin, terms.cohort)
            log.append(ledger, "dataset added", dataset=keys.pop("name"), **keys, by=by)
    finally:
        _delete_unused_snapshots(home, ledger)
    return warnings


def remove(home: Home, ledger: Database, name: str, by: str) -> None:
    """Stop offering a dataset and delete its snapshot. What it spent stays spent."""
    with ledger.transaction():
        terms_of(ledger, name)
        ledger.run("DELETE FROM datasets WHERE name = ?", name)
        log.append(ledger, "dataset removed", dataset=name, by=by)
    _delete_unused_snapshots(home, ledger)


def _set_budget(ledger: Database, terms: Terms, by: str, change: bool) -> None:
    current = budgets.budget(ledger, terms.cohort)
    if current == terms.budget:
        return
    if current is not None and not change:
        raise DptostError(
            f'The cohort "{terms.cohort}" has a budget of {epsilon.show(current)}, '
            f"but the dataset file says {epsilon.show(terms.budget)}.",
            "If you mean to change it, add --change-budget, and the log will record that you did.",
        )
    budgets.set_budget(ledger, terms.cohort, terms.budget, by)


def _second_budget(ledger: Database, terms: Terms, origins: Sequence[str]) -> list[str]:
    rows = ledger.rows(
        f"SELECT cohort FROM origins WHERE origin IN ({marks(origins)}) "
        "UNION SELECT cohort FROM memberships WHERE dataset = ?",
        *(*origins, terms.name),
    )
    others = [f'"{row["cohort"]}"' for row in rows if row["cohort"] != terms.cohort]
    if not others:
        return []
    return [
        f'This source was also added under the cohort {listed(others)}, so under "{terms.cohort}" the same patients '
        f"get a second budget. For them to share one, set cohort = {others[0]} in the dataset file and add it again."
    ]


def _delete_unused_snapshots(home: Home, ledger: Database) -> None:
    with ledger.transaction():
        used = {row["snapshot"] for row in ledger.rows("SELECT snapshot FROM datasets")}
        for file in home.snapshots.iterdir():
            if file.name not in used and (file.suffix == ".npz" or file.name.startswith(files.UNFINISHED)):
                file.unlink()

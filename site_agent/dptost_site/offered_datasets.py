"""The datasets that a site offers: their terms in the ledger, and their snapshots beside it."""

import json
import secrets
from collections.abc import Collection, Sequence
from decimal import Decimal
from functools import lru_cache

from dptost import epsilon
from dptost.errors import DptostError
from dptost.system import files
from dptost.system.database import Database
from dptost.text import listed, suggest
from dptost.wire.protocol import MAX_DATASETS
from dptost_site.home import Home
from dptost_site.ledger import budgets, log, requests
from dptost_site.ledger.cohorts import cohorts
from dptost_site.snapshot import Snapshot, read_snapshot
from dptost_site.terms import Terms


def by_name(ledger: Database) -> dict[str, Terms]:
    return {row["name"]: _terms(row["terms"]) for row in ledger.rows("SELECT * FROM datasets ORDER BY name")}


@lru_cache(maxsize=MAX_DATASETS)  # every reply reads them several times
def _terms(stored: str) -> Terms:
    return Terms.from_json(json.loads(stored))


def terms_of(ledger: Database, name: str) -> Terms:
    every = by_name(ledger)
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
    afresh: bool = False,
    described: str = "",
) -> list[str]:
    """Offer a checked dataset, or refresh it. Returns warnings. If it fails, the last snapshot stays.

    `described` is the dataset file's text, for a steward who has no other copy.
    """
    try:
        with ledger.transaction():
            if len(by_name(ledger).keys() | {terms.name}) > MAX_DATASETS:
                raise DptostError(f"A site can offer at most {MAX_DATASETS} datasets.", "Remove one.")
            if afresh:
                _start_afresh(ledger, terms, origins, by)
            before = cohorts(ledger)
            same_source = [] if afresh else _same_source(ledger, terms, origins)
            _set_budget(ledger, terms, by, change_budget)
            name = f"{secrets.token_hex(8)}.npz"
            with files.replacing(home.snapshots / name) as file:
                snapshot.write(file)
            keys = terms.to_json() | ({"same_source": same_source} if same_source else {})
            stored = json.dumps(terms.to_json())
            ledger.run("INSERT OR REPLACE INTO datasets VALUES (?, ?, ?, ?)", terms.name, stored, name, described)
            ledger.run("INSERT OR IGNORE INTO memberships VALUES (?, ?)", terms.cohort, terms.name)
            for origin in origins:
                ledger.run("INSERT OR IGNORE INTO origins VALUES (?, ?)", origin, terms.cohort)
            log.append(ledger, "dataset added", dataset=keys.pop("name"), **keys, by=by)
            joined = cohorts(ledger).linked(terms.cohort) - before.linked(terms.cohort)
            return [*_of_links(terms, joined), *_of_keys(requests.erase_unmasked(ledger, terms.name))]
    finally:
        delete_unused_snapshots(home, ledger)


def description_of(ledger: Database, name: str) -> str:
    return str(ledger.value("SELECT description FROM datasets WHERE name = ?", name) or "")


def change_policy(ledger: Database, terms: Terms, by: str, *, change_budget: bool = False) -> None:
    """Alter what an offered dataset allows. What it declares stays, since that describes the snapshot."""
    with ledger.transaction():
        before = terms_of(ledger, terms.name)
        if (before.cohort, before.arms, before.outcomes) != (terms.cohort, terms.arms, terms.outcomes):
            raise DptostError(f"{terms.name} has been added again meanwhile, so nothing was changed.")
        _set_budget(ledger, terms, by, change_budget)
        ledger.run("UPDATE datasets SET terms = ? WHERE name = ?", json.dumps(terms.to_json()), terms.name)
        stated = before.to_json() | {"budget": epsilon.show(terms.budget)}  # a budget has its own entry
        if changed := {key: value for key, value in terms.to_json().items() if value != stated[key]}:
            log.append(ledger, "policy changed", dataset=terms.name, **changed, by=by)


def remove(home: Home, ledger: Database, name: str, by: str) -> None:
    """Stop offering a dataset and delete its snapshot. What it spent stays spent."""
    with ledger.transaction():
        terms_of(ledger, name)
        ledger.run("DELETE FROM datasets WHERE name = ?", name)
        log.append(ledger, "dataset removed", dataset=name, by=by)
        for entry in requests.in_state(ledger, "reserved"):
            if entry.request.dataset == name:
                requests.reopen(ledger, entry.request, "Its dataset was removed.")
        ledger.run("DELETE FROM approvals WHERE digest IN (SELECT digest FROM requests WHERE dataset = ?)", name)
    delete_unused_snapshots(home, ledger)


def delete_unused_snapshots(home: Home, ledger: Database) -> None:
    with ledger.transaction():
        used = {row["snapshot"] for row in ledger.rows("SELECT snapshot FROM datasets")}
        for file in home.snapshots.iterdir():
            if file.name not in used and (file.suffix == ".npz" or file.name.startswith(files.UNFINISHED)):
                file.unlink()


def budget_replaced(ledger: Database, terms: Terms) -> tuple[str, Decimal] | None:
    """The cohort and the budget that `terms` would change. A move to a new cohort with a larger one is a change too."""
    current = budgets.budget(ledger, terms.cohort)
    if current is not None:
        return None if current == terms.budget else (terms.cohort, current)
    cohort = cohorts(ledger).of_dataset.get(terms.name, terms.cohort)
    before = budgets.budget(ledger, cohort)
    return (cohort, before) if before is not None and terms.budget > before else None


def _set_budget(ledger: Database, terms: Terms, by: str, change: bool) -> None:
    if not change and (replaced := budget_replaced(ledger, terms)):
        raise DptostError(
            f'The cohort "{replaced[0]}" has a budget of {epsilon.show(replaced[1])}, '
            f"but the dataset file says {epsilon.show(terms.budget)}.",
            "If you mean to change it, add --change-budget, and the log will record that you did.",
        )
    if budgets.budget(ledger, terms.cohort) != terms.budget:
        budgets.set_budget(ledger, terms.cohort, terms.budget, by)


def _same_source(ledger: Database, terms: Terms, origins: Sequence[str]) -> list[str]:
    """The other cohorts that were read from a source which is new to this one."""
    known = [
        {row["cohort"] for row in ledger.rows("SELECT cohort FROM origins WHERE origin = ?", origin)}
        for origin in origins
    ]
    return [] if any(terms.cohort in each for each in known) else sorted(set[str]().union(*known))


def _start_afresh(ledger: Database, terms: Terms, origins: Sequence[str], by: str) -> None:
    known = cohorts(ledger)
    named = [terms.cohort, known.of_dataset.get(terms.name, terms.cohort), *_same_source(ledger, terms, origins)]
    left = sorted(set[str]().union(*map(known.linked, named)) - {terms.cohort})
    if not left:
        advice = "To start afresh, give the dataset a new cohort. To allow more, raise the budget."
        raise DptostError(f'The cohort "{terms.cohort}" answers for no other cohort\'s spend.', advice)
    log.append(ledger, "started afresh", dataset=terms.name, cohort=terms.cohort, leaving=left, by=by)


def _of_links(terms: Terms, joined: Collection[str]) -> list[str]:
    if not joined:
        return []
    others = listed([f'"{cohort}"' for cohort in sorted(joined)])
    return [
        f"This dataset or its source was also added under the cohort {others}. So that the same patients do not get a "
        f'second budget, "{terms.cohort}" answers for what is spent there too. If these are other patients, add it '
        "again with --start-afresh, and the log will record that you did."
    ]


def _of_keys(studies: Sequence[str]) -> list[str]:
    return [
        f"{study} shares its noise, and will be accepted again with a new one-time key. If its release round had "
        "already begun, it can no longer finish with this site."
        for study in studies
    ]

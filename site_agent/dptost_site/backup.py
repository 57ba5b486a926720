"""Copying a home, and going back to a copy without forgetting what was spent or removed since."""

import dataclasses
import json
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from dptost import epsilon
from dptost.errors import DptostError
from dptost.system import database, files
from dptost.system.database import Database
from dptost.text import listed
from dptost_site import offered_datasets
from dptost_site.home import Home
from dptost_site.ledger import approvals, audit, budgets, log, requests
from dptost_site.ledger.cohorts import EVENTS, Cohorts
from dptost_site.ledger.log import LogEntry
from dptost_site.link.identity import load_identity, readable_identity, save_identity

_SETTINGS = "settings.toml"
_BESIDE = ("*.key", "identity.json", _SETTINGS)


def back_up(home: Home, target: Path) -> None:
    """Copy the home to a new folder, which is itself a home. The agent may be running."""
    copy = Home(target)
    with home.open_ledger() as ledger, files.new_folder(target), files.scratch_folder(target) as scratch:
        files.private_folder(copy.snapshots)
        # The lock holds off other writers, so the snapshots are those that the copied ledger names.
        with ledger.transaction(), home.open_ledger(verify=False) as reader:
            reader.copy_to(Home(scratch).ledger)
            for file in (*home.snapshots.glob("*.npz"), *(each for name in _BESIDE for each in home.path.glob(name))):
                files.copy_private(file, target / file.relative_to(home.path))
        database.finish_backup(Home(scratch).ledger, copy.ledger)


def check_files(home: Home, ledger: Database) -> None:
    """Raise, unless all that the ledger relies on is beside it and whole."""
    for name in offered_datasets.by_name(ledger):
        offered_datasets.snapshot_of(home, ledger, name)
    if home.identity.exists() or log.latest(ledger, "joined"):
        load_identity(home)


def restore(home: Home, folder: Path, by: str) -> list[str]:
    """Returns what the steward should know. `folder` may be the home itself, if that came back some other way."""
    backup = Home(folder)
    if not backup.ledger.is_file():
        raise DptostError(f"{folder} is not a whole backup of a site: it has no ledger.", "Use another backup.")
    files.private_folder(home.path)
    with home.sole_agent("The agent"), files.scratch_folder(home.path) as scratch:
        staged, in_place = Home(scratch), folder.samefile(home.path)
        past = _stage(backup, staged)
        present = None if in_place else _whole_log(home)
        if not in_place:
            _bring_files(backup, home)
        if present is not None and present[: len(past)] == past:
            with home.open_ledger() as ledger, ledger.transaction():
                findings = ["The home's own ledger is whole and has all that the backup's has, so it was kept."]
                findings += _hold_studies(ledger, by)
        else:
            with staged.open_ledger() as ledger, ledger.transaction():
                findings = _catch_up(staged, ledger, past, present or [], by)
                findings += [*_hold_studies(ledger, by), *_hold_datasets(ledger), *_stewards(ledger)]
            if home.ledger.exists() and not in_place:
                database.copy_files(home.ledger, aside := files.dated_folder(home.path, "replaced"))
                findings.append(f"The ledger that was here is now in {aside}. Delete that once you no longer need it.")
            database.replace_database(home.ledger, staged.ledger)
    with home.open_ledger() as ledger:
        offered_datasets.delete_unused_snapshots(home, ledger)
        return [*findings, *_lost_snapshots(home, ledger)]


def _stage(backup: Home, staged: Home) -> list[LogEntry]:
    """Check a copy of the backup's ledger, since opening the backup itself might migrate it."""
    database.copy_files(backup.ledger, staged.path)
    try:
        with staged.open_ledger(verify=False) as ledger:
            past = audit.verify(ledger)
            check_files(backup, ledger)
            return past
    except DptostError as fault:
        cause = fault.message.replace(str(staged.path), str(backup.path))
        raise DptostError(f"Nothing was restored. {cause}", "Use another backup.") from None


def _whole_log(home: Home) -> list[LogEntry] | None:
    try:
        with home.open_ledger(verify=False) as ledger:
            return audit.verify(ledger)
    except DptostError:
        return None


def _bring_files(backup: Home, home: Home) -> None:
    """An identity that is still here is the later one, and so the one that the coordinator knows."""
    kept, stored = readable_identity(home), readable_identity(backup)
    if kept and stored and kept.site != stored.site:
        raise DptostError(f"{backup.path} is a backup of {stored.site}, but {home.path} is the home of {kept.site}.")
    files.private_folder(home.snapshots)
    for file in backup.snapshots.glob("*.npz"):
        files.copy_private(file, home.snapshots / file.name)
    if (backup.path / _SETTINGS).exists() and not (home.path / _SETTINGS).exists():
        files.copy_private(backup.path / _SETTINGS, home.path / _SETTINGS)
    if stored and not kept:
        save_identity(home, stored)


def _catch_up(home: Home, ledger: Database, past: list[LogEntry], present: list[LogEntry], by: str) -> list[str]:
    """Repeat the spends and removals of a home that began again, and so has a history of its own."""
    known, findings, removed = {entry.hash for entry in past}, [], set()
    theirs = Cohorts()
    for entry in present:
        dataset = entry.details.get("dataset", "")
        if entry.event in EVENTS:
            theirs.read(entry)
        if entry.hash in known:
            continue
        if entry.event in ("released", "charged"):
            amount, reason = Decimal(entry.details["epsilon"]), "It was spent in the ledger that a restore replaced."
            budgets.charge(ledger, dataset, theirs.of_dataset[dataset], amount, reason, by)
            findings.append(f"{dataset} was charged ε = {epsilon.show(amount)}, which the backup lacked.")
        elif entry.event == "dataset removed":
            removed.add(dataset)
    for dataset in sorted(removed & offered_datasets.by_name(ledger).keys()):
        offered_datasets.remove(home, ledger, dataset, by)
        findings.append(f"{dataset} was removed after the backup, and stays removed.")
    last = f", whose last entry is of {past[-1].time}" if past else ""
    return [
        *findings,
        f"The ledger is the backup's{last}. Record anything else that was spent since with `dptost-site charge`.",
    ]


def _hold_studies(ledger: Database, by: str) -> list[str]:
    log.append(ledger, "restored", by=by)
    held = [entry.request for entry in requests.in_state(ledger, "waiting", "reserved")]
    for request in held:
        requests.reopen(ledger, request, "The home was restored.", veto=True)
    approvals.forget_all(ledger)
    names = listed([request.study for request in held], 20)
    return [f"These open studies wait for you to read them with `dptost-site pending`: {names}."] if held else []


def _hold_datasets(ledger: Database) -> list[str]:
    """Only the steward knows whether one was since removed or changed, or spent more."""
    every = offered_datasets.by_name(ledger)
    for terms in every.values():
        held = dataclasses.replace(terms, approval="manual")
        ledger.run("UPDATE datasets SET terms = ? WHERE name = ?", json.dumps(held.to_json()), terms.name)
    advice = "Remove any that should be gone. No study of one is approved automatically until you `add` it again."
    return [f"These datasets are back as the backup had them: {listed(every, 20)}. {advice}"] if every else []


def _stewards(ledger: Database) -> list[str]:
    names = listed([row["name"] for row in ledger.rows("SELECT name FROM users ORDER BY folded")], 50)
    advice = "Revoke any who have left, or whose password has since been changed, with `dptost-site user revoke`."
    return (
        [f"These stewards can sign in to the console as they could at the backup: {names}. {advice}"] if names else []
    )


def _lost_snapshots(home: Home, ledger: Database) -> Iterator[str]:
    for name in offered_datasets.by_name(ledger):
        try:
            offered_datasets.snapshot_of(home, ledger, name)
        except DptostError:
            yield f"The backup is older than the snapshot of {name}, which is lost. Run `dptost-site add` again."

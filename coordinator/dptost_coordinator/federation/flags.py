"""Sites whose reported spend went down. Their ledgers would spend the same ε again, so they are asked for nothing."""

from collections.abc import Iterable, Iterator
from decimal import Decimal

from dptost import epsilon
from dptost.system.database import Database
from dptost.text import listed
from dptost.wire.v1 import status_pb2
from dptost_coordinator.federation import history
from dptost_coordinator.federation.membership import check_enrolled

WITHOUT_NAMES = "Its reported spend went down."  # for a reader who may not see every dataset

_KEEP = "INSERT OR REPLACE INTO highest_spends VALUES (?, ?, ?, ?)"


def of_site(store: Database, site: str) -> str:
    return str(store.value("SELECT flag FROM sites WHERE name = ?", site))


def record_spends(store: Database, site: str, datasets: Iterable[status_pb2.Dataset]) -> str:
    """Returns the new flag, if there is one. It stays until an operator clears it."""
    fallen: dict[tuple[str, str], str] = {}
    for kind, name, dataset in _spends(datasets):
        sql = "SELECT spent FROM highest_spends WHERE site = ? AND kind = ? AND name = ?"
        highest, spent = store.value(sql, site, kind, name), Decimal(dataset.spent)
        # An agent reports no more than the largest budget, and the first ones reported all of it.
        if highest is None or spent > Decimal(highest):
            store.run(_KEEP, site, kind, name, epsilon.show(spent))
        elif spent < min(Decimal(highest), epsilon.LARGEST):
            fallen.setdefault((dataset.cohort, highest), f'on "{name}" fell from {highest} to {epsilon.show(spent)}')
    flag = (
        f"Its spend {listed(fallen.values())}, as if its ledger had been lost or restored from a backup. "
        "Its steward should record the difference with `dptost-site charge`."
    )
    if not fallen or flag == of_site(store, site):
        return ""
    store.run("UPDATE sites SET flag = ? WHERE name = ?", flag, site)
    history.record(store, "coordinator", "flagged", f"{site}: {flag}")
    return flag


def clear(store: Database, site: str, by: str) -> None:
    """Take what the site last reported to be right."""
    with store.transaction():
        check_enrolled(store, site)
        status = status_pb2.Status.FromString(store.value("SELECT status FROM sites WHERE name = ?", site) or b"")
        for kind, name, dataset in _spends(status.datasets):
            store.run(_KEEP, site, kind, name, epsilon.show(Decimal(dataset.spent)))
        store.run("UPDATE sites SET flag = '' WHERE name = ?", site)
        history.record(store, by, "unflagged", site)


def _spends(datasets: Iterable[status_pb2.Dataset]) -> Iterator[tuple[str, str, status_pb2.Dataset]]:
    for dataset in datasets:
        yield "cohort", dataset.cohort, dataset
        yield "dataset", dataset.name, dataset

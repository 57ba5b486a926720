"""A request's life at a site: waiting, reserved, then released for ever; or declined, or withdrawn."""

import json
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from dptost import epsilon
from dptost.cells import number_names
from dptost.errors import DptostError
from dptost.request import Request
from dptost.system.database import Database, marks
from dptost.wire.messages import read_cells, request_bytes, stored_request
from dptost.wire.signatures import fingerprint
from dptost_site.ledger import log
from dptost_site.ledger.budgets import balance

State: TypeAlias = Literal["waiting", "reserved", "declined", "withdrawn", "released"]


class Refusal(DptostError):
    """A reason to decline a request. The coordinator reads it, so it must not depend on patients' data."""


@dataclass(frozen=True)
class Entry:
    request: Request
    ticket: str
    submitter: str
    state: State
    reason: str
    shown: bool
    vetoed: bool
    mask_private_key: bytes | None = field(repr=False)
    mask_public_key: bytes | None
    arms: tuple[str, ...]
    payload: bytes | None
    signature: bytes | None


def find(ledger: Database, digest: str) -> Entry | None:
    row = ledger.row("SELECT * FROM requests WHERE digest = ?", digest)
    return None if row is None else _entry(row)


def entry(ledger: Database, request: Request) -> Entry:
    found = find(ledger, request.digest)
    if found is None:
        raise ledger.damaged("a request has gone from it")
    return found


def in_state(ledger: Database, *states: State) -> list[Entry]:
    sql = f"SELECT * FROM requests WHERE state IN ({marks(states)}) ORDER BY rowid"
    return [_entry(row) for row in ledger.rows(sql, *states)]


def receive(ledger: Database, request: Request, ticket: str, submitter: str) -> None:
    """Note an offer. One that was declined opens again only if it has been submitted anew."""
    with ledger.transaction():
        known = find(ledger, request.digest)
        if known is None:
            ledger.run(
                "INSERT INTO requests (digest, request, dataset, epsilon, ticket, submitter, state) "
                "VALUES (?, ?, ?, ?, ?, ?, 'waiting')",
                *(request.digest, request_bytes(request), request.dataset, epsilon.show(request.epsilon)),
                *(ticket, submitter),
            )
        elif known.state == "released" or (known.ticket == ticket and known.state != "withdrawn"):
            return
        else:
            state = "reserved" if known.state == "reserved" else "waiting"
            sql = "UPDATE requests SET ticket = ?, submitter = ?, state = ?, reason = '' WHERE digest = ?"
            ledger.run(sql, ticket, submitter, state, request.digest)
        _log(ledger, "offered", request, by=submitter, **_asked(request))


def check_affordable(ledger: Database, request: Request, cohort: str) -> None:
    now = balance(ledger, cohort)
    if request.epsilon > now.left:
        held = f", with {epsilon.show(now.reserved)} reserved for other studies" if now.reserved else ""
        raise Refusal(
            f"The study needs ε = {epsilon.show(request.epsilon)}, "
            f"but only {epsilon.show(now.left)} of the budget of {epsilon.show(now.budget)} is left{held}."
        )


def reserve(ledger: Database, request: Request, cohort: str, by: str) -> None:
    """The check and the reservation share a transaction, so concurrent studies cannot overspend."""
    with ledger.transaction():
        check_affordable(ledger, request, cohort)
        _move(ledger, request, ("waiting",), "reserved")
        _log(ledger, "approved", request, by=by)


def keep_mask_key(ledger: Database, request: Request, private: bytes, public: bytes) -> None:
    sql = "UPDATE requests SET mask_private_key = ?, mask_public_key = ? WHERE digest = ? AND state = 'reserved'"
    ledger.run(sql, private, public, request.digest)


def decline(ledger: Database, request: Request, reason: str, by: str, *, veto: bool = False) -> None:
    with ledger.transaction():
        _move(ledger, request, ("waiting", "reserved"), "declined")
        ledger.run(
            "UPDATE requests SET reason = ?, vetoed = vetoed OR ? WHERE digest = ?", reason, veto, request.digest
        )
        _log(ledger, "declined", request, by=by, reason=reason)


def withdraw(ledger: Database, request: Request) -> None:
    with ledger.transaction():
        _move(ledger, request, ("waiting", "reserved"), "withdrawn")
        _log(ledger, "withdrawn", request)


def spend(
    ledger: Database, request: Request, cohort: str, arms: Sequence[str], payload: bytes, signature: bytes
) -> None:
    """Record the spend and the release as one row, and erase the one-time key. Send only after this commits."""
    with ledger.transaction():
        now = balance(ledger, cohort)
        if epsilon.total([now.spent, request.epsilon]) > now.budget:
            raise Refusal("The budget was cut after the study was accepted, and no longer covers it.")
        spent = ledger.run(
            "UPDATE requests SET state = 'released', arms = ?, payload = ?, signature = ?, mask_private_key = NULL "
            "WHERE digest = ? AND state = 'reserved'",
            *(json.dumps(arms), payload, signature, request.digest),
        )
        if not spent:
            raise DptostError(f"{request.study} has no reservation, so it cannot be released.")
        names = {query.outcome: number_names(query, request.mechanism) for query in request.queries}
        cells = [
            {
                "outcome": cell.outcome,
                "arm": cell.arm,
                "numbers": dict(zip(names[cell.outcome], cell.numbers, strict=False)),
            }
            for cell in read_cells(payload)
        ]
        _log(ledger, "released", request, cells=cells, masked=bool(request.sharing), sha256=fingerprint(payload))


def mark_shown(ledger: Database, requests: Sequence[Request]) -> None:
    """Remember exactly which requests the steward last saw."""
    sql = f"UPDATE requests SET shown = digest IN ({marks(requests)}) WHERE state != 'released'"
    ledger.run(sql, *(request.digest for request in requests))


def _move(ledger: Database, request: Request, origins: tuple[State, ...], state: State) -> None:
    if (current := entry(ledger, request).state) not in origins:
        raise DptostError(f"{request.study} is already {current}.")
    # A withdrawal is no decision of the steward's: `shown` stays, to expose a request swapped behind their back.
    ledger.run(
        "UPDATE requests SET state = ?, shown = shown AND ?, mask_private_key = NULL, mask_public_key = NULL "
        "WHERE digest = ?",
        *(state, state == "withdrawn", request.digest),
    )


def _log(ledger: Database, event: str, request: Request, **details: object) -> None:
    about = {"study": request.study, "dataset": request.dataset, "epsilon": epsilon.show(request.epsilon)}
    log.append(ledger, event, **about, digest=request.digest, **details)


def _asked(request: Request) -> dict[str, object]:
    outcomes = {
        query.outcome: {"epsilon": epsilon.show(query.epsilon)} | query.measure.to_keys() for query in request.queries
    }
    asked: dict[str, object] = {"arms": request.arms, "outcomes": outcomes, "mechanism": request.mechanism}
    if request.sharing:
        asked |= {"roster": request.sharing.roster.fingerprint, "colluders": request.sharing.colluders}
    return asked


def _entry(row: sqlite3.Row) -> Entry:
    return Entry(
        request=stored_request(row["request"]),
        ticket=row["ticket"],
        submitter=row["submitter"],
        state=row["state"],
        reason=row["reason"],
        shown=bool(row["shown"]),
        vetoed=bool(row["vetoed"]),
        mask_private_key=row["mask_private_key"],
        mask_public_key=row["mask_public_key"],
        arms=tuple(json.loads(row["arms"] or "[]")),
        payload=row["payload"],
        signature=row["signature"],
    )

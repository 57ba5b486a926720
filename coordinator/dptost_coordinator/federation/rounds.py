"""A study's two rounds, driven by what sites send. Each step is one transaction, and may safely be repeated."""

import json
import logging
import time

from cryptography import x509

from dptost.errors import DptostError
from dptost.system.database import Database
from dptost.text import counted, listed, printable
from dptost.wire import signatures
from dptost.wire.v1 import site_pb2
from dptost.wire.v1.release_pb2 import KeySet, OneTimeKey
from dptost_coordinator.federation import checks, history, records, sites, starting
from dptost_coordinator.federation.records import Participant, Submission

log = logging.getLogger(__name__)

_OWING = """SELECT studies.*, participants.state AS part, tentative, arms
    FROM participants JOIN studies ON participants.study = number
    WHERE site = ? AND participants.state IN ('asked', 'waiting', 'accepted', 'declined', 'rejected')
    AND studies.state IN ('offered', 'releasing')"""


def agenda(store: Database, site: str) -> list[Submission]:
    """The open studies that still need something of the site."""
    return [records.submission_from(row) for row in store.rows(f"{_OWING} ORDER BY number", site)]


def record_arrival(store: Database, site: str) -> None:
    with store.transaction():
        for submission in agenda(store, site):
            if submission.request.sharing and submission.state == "offered":
                # It may have erased its one-time key while it was away, and it is about to answer again anyway.
                sql = "UPDATE participants SET state = 'asked' WHERE study = ? AND site = ? AND state = 'accepted'"
                store.run(sql, submission.number, site)


def record_answer(store: Database, site: str, answer: site_pb2.Answer) -> bool:
    """Note a site's answer to an offer. Returns whether the study has moved on."""
    with store.transaction():
        row = store.row(f"{_OWING} AND ticket = ?", site, answer.ticket)
        if row is None or (row["state"], row["part"]) == ("releasing", "rejected"):
            return False  # too late, or only a good release will do
        submission, reason = records.submission_from(row), printable(answer.reason[:500])
        if answer.decision == site_pb2.DECISION_ACCEPTED:
            _record_acceptance(store, submission, site, answer)
        elif answer.decision == site_pb2.DECISION_WAITING:
            records.set_part(store, submission.number, site, "waiting", reason)
        elif answer.decision == site_pb2.DECISION_NOT_OFFERED and row["tentative"]:
            store.run("DELETE FROM participants WHERE study = ? AND site = ?", submission.number, site)
        else:
            records.set_part(store, submission.number, site, "declined", reason)
        return advance(store, submission)


def record_delivery(store: Database, site: str, certificate: x509.Certificate, delivery: site_pb2.Delivery) -> bool:
    """Check and keep a site's release. Returns whether the study has moved on."""
    with store.transaction():
        row = store.row(f"{_OWING} AND ticket = ?", site, delivery.ticket)
        if row is None:
            return False
        submission = records.submission_from(row)
        signed = checks.Signed(delivery.release.payload, delivery.release.signature, certificate)
        try:
            if submission.key_set is None:
                raise checks.BadRelease("came before it was asked for.")
            checks.check_release(submission.request, signed, submission.key_set, json.loads(row["arms"]))
        except checks.BadRelease as fault:
            _reject(store, submission, site, f"Its release {fault.message}")
            return False
        store.run(
            "INSERT INTO releases VALUES (?, ?, ?, ?, ?, ?, ?)",
            *(
                submission.request.digest,
                site,
                signed.payload,
                signed.signature,
                signatures.certificate_pem(certificate),
                time.time(),
                json.dumps(sites.declared_arms(store, site, submission.study.dataset)),
            ),
        )
        records.set_part(store, submission.number, site, "released")
        return advance(store, submission)


def advance(store: Database, submission: Submission) -> bool:
    """Move an open study on as far as its participants allow. Returns whether it moved."""
    started = False
    if submission.state == "offered":
        if refusals := starting.fatal_refusals(store, submission):
            return _end(store, submission, "declined", refusals)
        if submission.held or (ready := starting.ready_by_itself(store, submission)) is None:
            return False
        if gap := uncovered(submission, ready):
            return _end(store, submission, "failed", gap)
        begin_release(store, submission, ready)
        started = True
    if records.any_part_is(store, submission.number, "asked", "waiting", "accepted", "declined", "rejected"):
        return started
    if submission.request.sharing:
        rows = store.rows("SELECT payload FROM releases WHERE digest = ?", submission.request.digest)
        try:
            checks.unmasked_total(submission.request, (row["payload"] for row in rows))
        except DptostError as fault:
            return _end(store, submission, "failed", str(fault))
    return _end(store, submission, "done")


def advance_all(store: Database) -> None:
    """After a change that no site's message brought, such as a flag that was cleared."""
    with store.transaction():
        for submission in records.open_submissions(store):
            advance(store, submission)


def begin_release(store: Database, submission: Submission, among: list[Participant]) -> None:
    """Fix who takes part, and under which keys. Everyone else is absent from here on."""
    number, chosen = submission.number, {one.site for one in among}
    for one in records.participants(store, number):
        if one.site not in chosen and one.state != "absent":
            records.set_part(store, number, one.site, "absent", one.reason if one.state == "declined" else "")
    sql = "SELECT one_time_key FROM participants WHERE study = ? AND state = 'accepted' ORDER BY site"
    key_set = KeySet(keys=[OneTimeKey.FromString(row[0]) for row in store.rows(sql, number) if row[0]])
    sql = "UPDATE studies SET state = 'releasing', key_set = ? WHERE number = ?"
    store.run(sql, key_set.SerializeToString(), number)
    log.info("%s: calling for the releases of %s.", submission.study.name, counted(len(chosen), "site"))


def uncovered(submission: Submission, participants: list[Participant]) -> str:
    """Why these participants cannot answer the study, if an arm has no site."""
    present = [one for one in participants if one.state != "absent"]
    if not present:
        return f'No site offers the dataset "{submission.study.dataset}".'
    missing = [f'"{arm}"' for arm in submission.study.arms if not any(arm in one.arms for one in present)]
    return f"No site that takes part declares the arm {listed(missing)}." if missing else ""


def _record_acceptance(store: Database, submission: Submission, site: str, answer: site_pb2.Answer) -> None:
    request, arms = submission.request, sorted(set(answer.arms))
    if not arms or not set(arms) <= set(request.arms):
        return _reject(store, submission, site, "Its acceptance does not name arms of this study.")
    key = None
    if request.sharing:
        signer = next(member.public_key for member in request.sharing.roster.members if member.site == site)
        if answer.key.site != site or not signatures.verify_one_time_key(answer.key, signer, request.digest):
            return _reject(store, submission, site, "Its one-time key is not signed by its key in the roster.")
        key = OneTimeKey(
            site=site, public_key=answer.key.public_key, signature=answer.key.signature
        ).SerializeToString()
    store.run(
        "UPDATE participants SET state = 'accepted', reason = '', arms = ?, one_time_key = ? "
        "WHERE study = ? AND site = ?",
        *(json.dumps(arms), key, submission.number, site),
    )
    return None


def _reject(store: Database, submission: Submission, site: str, reason: str) -> None:
    sql = "SELECT 1 FROM participants WHERE study = ? AND site = ? AND state = 'rejected'"
    if store.row(sql, submission.number, site) is None:
        history.record(store, "coordinator", "rejected", f"{site} in {submission.study.name}: {reason}")
        log.warning("%s: rejected %s. %s", submission.study.name, site, reason)
    records.set_part(store, submission.number, site, "rejected", reason)


def _end(store: Database, submission: Submission, state: records.State, reason: str = "") -> bool:
    records.set_state(store, submission.number, state, reason)
    log.info("%s: %s. %s", submission.study.name, state, reason)
    return True

"""The site's replies to the coordinator. Everything that leaves a running agent is made here."""

import logging
from dataclasses import dataclass

import dptost
from dptost import epsilon
from dptost.errors import DptostError, InputError
from dptost.privacy import masks
from dptost.privacy.mechanisms import masked_cells, noised_cells
from dptost.request import Request
from dptost.system.database import Database
from dptost.text import MAX_NAME, printable
from dptost.wire import signatures
from dptost.wire.features import FEATURES
from dptost.wire.messages import read_request, release_payload
from dptost.wire.protocol import MAX_OPEN_STUDIES, PROTOCOL
from dptost.wire.v1 import site_pb2 as site
from dptost.wire.v1 import status_pb2
from dptost.wire.v1.release_pb2 import KeySet, SignedRelease
from dptost_site import policy, shelf
from dptost_site.home import Home
from dptost_site.ledger import budgets, requests
from dptost_site.ledger import log as ledger_log
from dptost_site.ledger.requests import Refusal
from dptost_site.link.identity import Identity
from dptost_site.terms import Terms

log = logging.getLogger(__name__)


@dataclass
class _Task:
    ticket: str
    submitter: str
    request: Request | None  # None if the offer was not valid
    fault: str = ""
    key_set: KeySet | None = None  # set once the coordinator has asked for the release
    answer: site.Answer | None = None  # the last one given
    delivered: bool = False


class Desk:
    """Lives as long as one connection. All that must last longer is in the ledger, so a crash loses nothing."""

    def __init__(self, home: Home, ledger: Database, identity: Identity) -> None:
        self._home, self._ledger, self._identity = home, ledger, identity
        self._heard: dict[str, _Task] = {}
        self._agenda: list[_Task] | None = None
        self._status: status_pb2.Status | None = None
        self.stuck = False  # a storage fault held up the last replies, which are worth trying again

    def hear(self, message: site.AttendResponse) -> None:
        """Take in an offer, a call for a release, or the agenda that puts them in force."""
        match message.WhichOneof("message"):
            case "offer" if message.offer.ticket not in self._heard:
                if len(self._heard) >= 2 * MAX_OPEN_STUDIES:  # the last agenda's, and the next one's
                    raise DptostError(f"The coordinator offered more than {MAX_OPEN_STUDIES} studies at once.")
                self._heard[message.offer.ticket] = _task(message.offer)
            case "collect" if message.collect.ticket in self._heard:
                self._heard[message.collect.ticket].key_set = message.collect.key_set
            case "agenda":
                tickets = set(message.agenda.tickets)
                self._heard = {ticket: task for ticket, task in self._heard.items() if ticket in tickets}
                self._agenda = list(self._heard.values())

    def replies(self) -> list[site.AttendRequest]:
        """Bring the ledger into line with the agenda, and return whatever the coordinator has not yet been told."""
        self.stuck = False
        replies: list[site.AttendRequest] = []
        if self._agenda is not None:
            self._free_withdrawn(self._agenda)
            for task in self._agenda:
                replies += self._attend(task)
        if (status := self._read_status()) != self._status:
            self._status = status
            replies.insert(0, site.AttendRequest(status=status))
        return replies

    def _free_withdrawn(self, agenda: list[_Task]) -> None:
        wanted = {task.request.digest for task in agenda if task.request}
        with self._ledger.transaction():
            for entry in requests.in_state(self._ledger, "waiting", "reserved"):
                if entry.request.digest not in wanted:
                    requests.withdraw(self._ledger, entry.request)
                    log.info("%s was withdrawn, and spent nothing.", entry.request.study)

    def _attend(self, task: _Task) -> list[site.AttendRequest]:
        release = None
        try:
            with self._ledger.transaction():
                self._advance(task)
            # What is sent is read back from the ledger, after the commit.
            answer, release = self._stored_reply(task)
        except DptostError as fault:
            self.stuck = True
            answer = site.Answer(ticket=task.ticket, decision=site.DECISION_WAITING, reason="has a storage fault")
            if answer != task.answer:
                log.error("%s", fault)
        replies = []
        if answer != task.answer:
            task.answer = answer
            replies.append(site.AttendRequest(answer=answer))
            log.info("%s: %s", task.request.study if task.request else "An offer", _in_words(answer))
        if release and task.request and task.key_set is not None and not task.delivered:
            task.delivered = True
            replies.append(site.AttendRequest(delivery=site.Delivery(ticket=task.ticket, release=release)))
            log.info("%s: sending its release, for ε = %s.", task.request.study, epsilon.show(task.request.epsilon))
        return replies

    def _advance(self, task: _Task) -> None:
        """Take the request as far as the policy, the steward and the coordinator allow."""
        ledger, request = self._ledger, task.request
        if request is None:
            if task.answer is None:
                ledger_log.append(ledger, "invalid offer", by=task.submitter, reason=task.fault)
            return
        requests.receive(ledger, request, task.ticket, task.submitter)
        entry = requests.entry(ledger, request)
        if entry.state not in ("waiting", "reserved"):
            return
        try:
            terms = policy.permit(request, shelf.offered(ledger), self._identity.member)
            if entry.state == "waiting":
                requests.check_affordable(ledger, request, terms.cohort)
                if terms.approval == "manual" or entry.vetoed:
                    return
                requests.reserve(ledger, request, terms.cohort, by="policy")
            if request.sharing and entry.mask_private_key is None:
                private = masks.new_key()
                requests.keep_mask_key(ledger, request, private, masks.public_key(private))
            if task.key_set is not None:
                self._release(requests.entry(ledger, request), terms, task.key_set)
        except Refusal as refusal:
            requests.decline(ledger, request, str(refusal), by="policy")

    def _release(self, entry: requests.Entry, terms: Terms, key_set: KeySet) -> None:
        request, name = entry.request, self._identity.site
        arms = policy.declared_arms(request, terms)
        values_of = shelf.snapshot_of(self._home, self._ledger, request.dataset).values
        try:
            keys = signatures.read_key_set(key_set, request)
            if entry.mask_private_key is None:
                cells = noised_cells(request, arms, values_of)
            elif keys[name] == entry.mask_public_key:
                cells = masked_cells(request, values_of, name, entry.mask_private_key, keys)
            else:
                raise DptostError("The one-time keys lack the one that this site holds.")
        except DptostError as fault:  # only the keys can be at fault: no value makes a mechanism raise
            raise Refusal(fault.message) from None
        payload = release_payload(request.digest, name, cells, signatures.key_set_digest(key_set))
        signature = signatures.sign(self._identity.key, "release", payload)
        requests.spend(self._ledger, request, terms.cohort, arms, payload, signature)

    def _stored_reply(self, task: _Task) -> tuple[site.Answer, SignedRelease | None]:
        if task.request is None:
            return site.Answer(ticket=task.ticket, decision=site.DECISION_DECLINED, reason=task.fault), None
        identity, entry = self._identity, requests.entry(self._ledger, task.request)
        terms = shelf.offered(self._ledger).get(task.request.dataset)
        answer = site.Answer(ticket=task.ticket, decision=site.DECISION_WAITING, reason="is waiting for its steward")
        if entry.state == "declined":
            answer.decision = site.DECISION_DECLINED if terms else site.DECISION_NOT_OFFERED
            answer.reason = entry.reason
        arms = entry.arms or (policy.declared_arms(entry.request, terms) if terms else ())
        if entry.state not in ("reserved", "released") or (entry.request.sharing and not entry.mask_public_key):
            return answer, None
        answer = site.Answer(ticket=task.ticket, decision=site.DECISION_ACCEPTED, arms=arms)
        if task.answer and task.answer.key.public_key == entry.mask_public_key:
            answer.key.CopyFrom(task.answer.key)  # a new signature would differ, and look like a new answer
        elif entry.mask_public_key:
            digest = entry.request.digest
            answer.key.CopyFrom(
                signatures.sign_one_time_key(identity.key, identity.site, digest, entry.mask_public_key)
            )
        if entry.payload is None or entry.signature is None:
            return answer, None
        signature = entry.signature
        if not signatures.verify(identity.member.public_key, "release", entry.payload, signature):
            signature = signatures.sign(identity.key, "release", entry.payload)  # the site has enrolled anew
        return answer, SignedRelease(payload=entry.payload, signature=signature)

    def _read_status(self) -> status_pb2.Status:
        status = status_pb2.Status(protocol=PROTOCOL, version=dptost.__version__, features=FEATURES)
        for terms in shelf.offered(self._ledger).values():
            status.datasets.add(
                name=terms.name,
                cohort=terms.cohort,
                arms=terms.arms,
                means=[name for name, declared in terms.outcomes.items() if declared.kind == "mean"],
                proportions=[name for name, declared in terms.outcomes.items() if declared.kind == "proportion"],
                **budgets.balance(self._ledger, terms.cohort).figures(),
            )
        return status


def _task(offer: site.Offer) -> _Task:
    if len(offer.ticket) > MAX_NAME:
        raise DptostError("The coordinator sent an offer with an overlong ticket.")
    submitter = printable(offer.submitter[:MAX_NAME])
    try:
        request = read_request(offer.request)
    except InputError as fault:
        return _Task(offer.ticket, submitter, None, printable(f"The request is not valid: {fault.message}"[:500]))
    if request.digest != offer.digest:
        return _Task(offer.ticket, submitter, None, "The request does not match its digest. The agent may be too old.")
    return _Task(offer.ticket, submitter, request)


def _in_words(answer: site.Answer) -> str:
    if answer.decision == site.DECISION_ACCEPTED:
        return "accepted."
    return f"the site {answer.reason}." if answer.decision == site.DECISION_WAITING else f"declined. {answer.reason}"

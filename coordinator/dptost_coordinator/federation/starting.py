"""When the release round may start, and among whom. Once it has, sites spend their ε."""

from dataclasses import dataclass

from dptost.errors import DptostError
from dptost.system.database import Database
from dptost.text import counted, listed
from dptost_coordinator.federation import records
from dptost_coordinator.federation.records import Participant, Submission

_UNDECIDED = """SELECT 1 FROM participants JOIN sites ON site = name
    WHERE study = ? AND state IN ('asked', 'waiting') AND flag = '' AND NOT revoked LIMIT 1"""


@dataclass(frozen=True)
class _Seat:
    participant: Participant
    connected: bool
    barred: bool  # flagged or revoked

    @property
    def promised(self) -> bool:
        state = self.participant.state
        return state == "released" or (state == "accepted" and not self.barred)


def fatal_refusals(store: Database, submission: Submission) -> str:
    """Why the study is over, if more sites have declined than it can do without."""
    if not records.any_part_is(store, submission.number, "declined"):
        return ""
    quorum = submission.study.quorum
    sql = "SELECT count(*) FROM participants WHERE study = ? AND state NOT IN ('declined', 'absent')"
    if quorum and store.value(sql, submission.number) >= quorum:
        return ""
    refusals = [one for one in records.participants(store, submission.number) if one.state == "declined"]
    short = [f"Too few sites are left for the quorum of {quorum}."] if quorum else []
    return " ".join([*short, *(f"{one.site} declined. {one.reason}" for one in refusals)])


def ready_by_itself(store: Database, submission: Submission) -> list[Participant] | None:
    """Who takes part, if nobody need be waited for."""
    if store.row(_UNDECIDED, submission.number):  # the usual answer, and asked at every message
        return None
    seats = _seats(store, submission)
    promised = [seat for seat in seats if seat.promised]
    # Under shared noise, one missing release makes all the others' spends useless.
    all_here = not submission.request.sharing or all(seat.connected for seat in promised)
    enough = len(promised) >= (submission.study.quorum or len(seats))
    return [seat.participant for seat in promised] if enough and all_here else None


def ready_on_request(store: Database, submission: Submission) -> list[Participant]:
    """Who takes part if the operator will wait no longer. Raises if they are too few."""
    seats, quorum, name = _seats(store, submission), submission.study.quorum, submission.study.name
    ready = [seat.participant for seat in seats if seat.promised and (seat.connected or not quorum)]
    if quorum and len(ready) < quorum:
        message = f"{name} needs a quorum of {quorum}, and has {counted(len(ready), 'site')} accepted and connected."
        raise DptostError(message, "Wait for more, or cancel it.")
    if not quorum and (late := [seat.participant.site for seat in seats if not seat.promised]):
        raise DptostError(f"{name} still waits for {listed(late)}.", "Name any site to leave out with --without.")
    return ready


def _seats(store: Database, submission: Submission) -> list[_Seat]:
    rows = {
        row["name"]: row for row in store.rows("SELECT name, connected, flag != '' OR revoked AS barred FROM sites")
    }
    return [
        _Seat(one, bool(rows[one.site]["connected"]), bool(rows[one.site]["barred"]))
        for one in records.participants(store, submission.number)
        if one.state != "absent"
    ]

"""Sites and studies as JSON, for the commands and the API alike."""

from datetime import datetime

from dptost import epsilon
from dptost.errors import DptostError
from dptost.remote import shapes
from dptost_coordinator.federation.progress import Progress
from dptost_coordinator.federation.records import Submission
from dptost_coordinator.federation.sites import Offering, Site


def site_entry(site: Site) -> shapes.SiteEntry:
    return {
        "site": site.name,
        "state": site.standing,
        "last_contact": _when(site.last_contact) if site.last_contact else None,
        "version": site.version or None,
        "certificate_expires": _when(site.expires),
        "flag": site.flag or None,
        "contact": site.contact or None,
        "datasets": {one.name: _balance(one) for one in site.datasets or ()},
    }


def site_warnings(site: Site) -> list[str]:
    warnings = []
    if site.flag:
        warnings.append(f"{site.name} is flagged. {site.flag} It takes no part until you use `dptost unflag`.")
    if site.standing == "wrong protocol":
        warnings.append(f"{site.name} was turned away. {site.refusal}")
    return warnings


def study_entry(submission: Submission, note: str) -> shapes.StudyEntry:
    return {
        "number": submission.number,
        "study": submission.study.name,
        "dataset": submission.study.dataset,
        "state": submission.state,
        "submitted": _when(submission.submitted),
        "by": submission.submitter,
        "epsilon": epsilon.show(submission.study.epsilon),
        "note": note,
    }


def entry_with_sites(now: Progress) -> shapes.StudyEntry:
    states: dict[str, str] = {one.site: one.state for one in now.sites}
    return {**study_entry(now.submission, now.note), "sites": states, "not_asked": list(now.not_asked)}


def progress_entry(now: Progress) -> shapes.Progress:
    problem: shapes.Problem | None = None
    try:
        now.check_can_finish()
    except DptostError as reason:
        problem = {"error": reason.message, "advice": reason.advice}
    return {**entry_with_sites(now), "lines": now.lines(), "problem": problem}


def _balance(offering: Offering) -> shapes.Balance:
    return {
        "cohort": offering.cohort,
        "budget": epsilon.show(offering.budget),
        "spent": epsilon.show(offering.spent),
        "reserved": epsilon.show(offering.reserved),
        "left": epsilon.show(offering.left),
    }


def _when(time: datetime) -> str:
    return time.isoformat(timespec="seconds")

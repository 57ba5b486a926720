"""Sites that offer a study's dataset but were never asked, because they joined or added it afterwards."""

from collections.abc import Iterable

from dptost.system.database import Database
from dptost.text import listed
from dptost_coordinator.federation import records, sites
from dptost_coordinator.federation.records import Submission
from dptost_coordinator.federation.sites import Site


def among(enrolled: Iterable[Site], submission: Submission, asked: Iterable[str]) -> list[str]:
    """A study that lists its sites has chosen them, and has no latecomers."""
    study, known = submission.study, set(asked)
    offering = (site.name for site in enrolled if not site.revoked and site.offering(study.dataset))
    return [name for name in offering if name not in known] if study.sites is None else []


def advice(store: Database, submission: Submission) -> str:
    asked = [one.site for one in records.participants(store, submission.number)]
    return in_words(submission, among(sites.enrolled(store), submission, asked))


def in_words(submission: Submission, late: list[str]) -> str:
    if not late:
        return ""
    was, it = ("was", "it") if len(late) == 1 else ("were", "them")
    named = f"{listed(late)} {was} not asked, having offered the dataset only after the study was submitted."
    if submission.request.sharing:
        return f"{named} With shared noise, adding {it} takes a new roster, and costs ε at every site."
    first = ", cancel the study or let it finish. Then" if submission.open else ","
    return (
        f"{named} To add {it}{first} list every site under `sites` in the study file, and run it again. "
        "No site pays twice: the releases already made serve again."
    )

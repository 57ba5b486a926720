"""Sites that offer a study's dataset but were never asked, because they joined or added it afterwards."""

from collections.abc import Iterable

from dptost.system.database import Database
from dptost.text import listed
from dptost_coordinator.federation import sites
from dptost_coordinator.federation.records import Submission
from dptost_coordinator.federation.sites import Site


class Latecomers:
    """Finds them for any number of studies. Most studies asked the same sites, so each such set is compared once."""

    def __init__(self, store: Database, enrolled: Iterable[Site]) -> None:
        self._store, self._active = store, [site for site in enrolled if not site.revoked]
        self._known: dict[tuple[str, str], list[str]] = {}

    def of(self, submission: Submission) -> list[str]:
        """A study that lists its sites has chosen them, and one that came to nothing lacks nobody."""
        if submission.study.sites is not None or not (submission.open or submission.state == "done"):
            return []
        sql = "SELECT coalesce(group_concat(site, char(10)), '') FROM participants WHERE study = ?"
        dataset, names = key = submission.study.dataset, self._store.value(sql, submission.number)
        if key not in self._known:
            asked = set(names.split("\n"))  # no name holds a line break
            self._known[key] = [one.name for one in self._active if one.name not in asked and one.offering(dataset)]
        return self._known[key]


def advice(store: Database, submission: Submission) -> str:
    return in_words(submission, Latecomers(store, sites.enrolled(store)).of(submission))


def in_words(submission: Submission, late: list[str]) -> str:
    if not late:
        return ""
    was, it = ("was", "it") if len(late) == 1 else ("were", "them")
    named = f"{listed(late)} {was} not asked, having offered the dataset only after the study was submitted."
    if submission.study.noise == "shared":
        return f"{named} With shared noise, adding {it} takes a new roster, and costs ε at every site."
    first = ", cancel the study or let it finish. Then" if submission.open else ","
    return (
        f"{named} To add {it}{first} list every site under `sites` in the study file, and run it again. "
        "No site pays twice: the releases already made serve again."
    )

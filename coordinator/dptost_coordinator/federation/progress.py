"""Whom a study is waiting for, and why."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from dptost import epsilon
from dptost.errors import DptostError
from dptost.system.database import Database
from dptost.text import listed
from dptost_coordinator.federation import records, sites
from dptost_coordinator.federation.records import Part, Participant, Submission

_WORDS: dict[Part, str] = {
    "asked": "has been asked",
    "waiting": "is waiting",
    "accepted": "has accepted",
    "declined": "declined.",
    "released": "has released",
    "rejected": "was rejected.",
    "absent": "was left out",
}
_STAGES = {"offered": "asking the sites", "releasing": "collecting releases"}
_NOT_SERVING = "The coordinator is not running: start it with `dptost serve`."


@dataclass(frozen=True)
class SiteProgress:
    site: str
    state: Part | Literal["offline", "revoked"]
    words: str  # reads on from the site's name

    @property
    def sentence(self) -> str:
        return f"{self.site} {self.words.rstrip('.')}."


@dataclass(frozen=True)
class Progress:
    submission: Submission
    sites: tuple[SiteProgress, ...]
    serving: bool

    @property
    def obstacles(self) -> tuple[SiteProgress, ...]:
        """The sites that keep an open study from ever finishing by itself."""
        stuck = (one for one in self.sites if one.state in ("declined", "rejected", "revoked"))
        return tuple(stuck) if self.submission.open else ()

    def lines(self) -> list[str]:
        submission = self.submission
        heading = (
            f"{submission.study.name} (study {submission.number}): {_STAGES.get(submission.state, submission.state)}"
        )
        idle = [_NOT_SERVING] if submission.open and not self.serving else []
        return [heading, *(f"  {line}" for line in (*idle, *_grouped(self.sites)))]

    def waiting_for(self) -> str:
        """Who holds an open study up, in a sentence or two."""
        ready = ("released", "absent", "accepted" if self.submission.state == "offered" else "")
        late = "; ".join(_grouped(one for one in self.sites if one.state not in ready))
        return f"It waits for {late.rstrip('.')}." + ("" if self.serving else f" {_NOT_SERVING}")

    def check_can_finish(self) -> None:
        """Raise the reason, if the study has ended without a result or needs its operator."""
        submission = self.submission
        if self.obstacles:
            reasons = " ".join(one.sentence for one in self.obstacles[:8])
            advice = f"It stays open: use `dptost proceed {submission.number} --without SITE`, or `dptost cancel`."
            raise DptostError(f"{submission.study.name} is held up. {reasons}", advice)
        if not submission.open and submission.state != "done":
            cost = f"ε = {epsilon.show(submission.request.epsilon)}"
            spent = "No site spent anything." if submission.key_set is None else f"Sites that released spent {cost}."
            raise DptostError(f"{submission.study.name} has no result. {submission.reason}", spent)


def progress(store: Database, number: int, *, serving: bool) -> Progress:
    submission = records.numbered(store, number)
    standing = {site.name: site.standing for site in sites.enrolled(store, serving=serving)}
    parts = records.participants(store, number)
    return Progress(submission, tuple(_of_site(one, standing[one.site], submission) for one in parts), serving)


def _grouped(each: Iterable[SiteProgress]) -> list[str]:
    by_words = defaultdict(list)
    for one in each:
        by_words[one.words].append(one.site)
    return [f"{listed(names, 8)}: {'each ' * (len(names) > 1)}{words}" for words, names in by_words.items()]


def _of_site(one: Participant, standing: str, submission: Submission) -> SiteProgress:
    words = one.reason if one.state == "waiting" and one.reason else f"{_WORDS[one.state]} {one.reason}".strip()
    if submission.open and one.state in ("asked", "waiting", "accepted") and standing != "connected":
        if standing == "revoked":
            return SiteProgress(one.site, "revoked", "is revoked")
        why = {
            "never connected": "is offline, and has never connected",
            "expired": "is offline: its certificate expired",
        }
        offline = why.get(standing, "is offline")
        return SiteProgress(one.site, "offline", offline if one.state == "asked" else f"{offline}, and {words}")
    return SiteProgress(one.site, one.state, words)

"""Whom a study is waiting for, and why."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from dptost import epsilon
from dptost.errors import DptostError
from dptost.system.database import Database
from dptost.text import listed
from dptost_coordinator.federation import latecomers, records, sites, upgrades
from dptost_coordinator.federation.records import Part, Participant, Submission
from dptost_coordinator.federation.sites import Site

_WORDS: dict[Part, str] = {
    "asked": "has been asked",
    "waiting": "is waiting",
    "accepted": "has accepted",
    "declined": "declined.",
    "released": "has released",
    "rejected": "was rejected.",
    "absent": "was left out.",
}
_OFFLINE = {
    "never connected": "is offline, and has never connected",
    "expired": "is offline: its certificate expired",
    "wrong protocol": "is offline: its agent speaks the wrong protocol",
}
_STAGES = {"offered": "asking the sites", "releasing": "collecting releases"}
_NOT_SERVING = "The coordinator is not running: start it with `dptost serve`."


@dataclass(frozen=True)
class SiteProgress:
    site: str
    state: Part | Literal["offline", "revoked", "flagged"]
    words: str  # reads on from the site's name
    accepted: bool = False  # whether or not it is connected

    @property
    def sentence(self) -> str:
        return f"{self.site} {self.words.rstrip('.')}."


@dataclass(frozen=True)
class Progress:
    submission: Submission
    sites: tuple[SiteProgress, ...]
    serving: bool
    not_asked: tuple[str, ...] = ()

    @property
    def obstacles(self) -> tuple[SiteProgress, ...]:
        """The sites that keep an open study from ever finishing by itself."""
        submission = self.submission
        stuck = tuple(one for one in self.sites if one.state in ("declined", "rejected", "revoked", "flagged"))
        left = sum(one.state != "absent" for one in self.sites) - len(stuck)
        can_spare = submission.state == "offered" and left >= (submission.study.quorum or math.inf)
        return stuck if submission.open and not can_spare else ()

    @property
    def held_up(self) -> bool:
        return bool(self.obstacles) or (self.submission.open and self.submission.held)

    @property
    def startable(self) -> str:
        """What `proceed` would do now, where that is more than waiting would."""
        submission, states = self.submission, [one.state for one in self.sites if one.state != "absent"]
        command = f"`dptost proceed {submission.number}`"
        if submission.open and submission.held:
            return f"It is held, because the coordinator was restored. {command} lets it go on."
        if submission.state != "offered" or not submission.request.sharing:
            return ""
        if (quorum := submission.study.quorum) and (ready := states.count("accepted")) >= quorum:
            return f"The quorum of {quorum} is met: {command} starts it now, among the {ready} sites that are ready."
        if not quorum and all(one.accepted for one in self.sites if one.state != "absent"):
            return f"It starts once every site is connected, or at once with {command}."
        return ""

    @property
    def latecomers(self) -> str:
        return latecomers.in_words(self.submission, list(self.not_asked))

    def lines(self) -> list[str]:
        submission = self.submission
        heading = (
            f"{submission.study.name} (study {submission.number}): {_STAGES.get(submission.state, submission.state)}"
        )
        idle = [_NOT_SERVING] if submission.open and not self.serving else []
        return [
            heading,
            *(f"  {line}" for line in (*idle, *_grouped(self.sites), self.startable, self.latecomers) if line),
        ]

    def waiting_for(self) -> str:
        """Who holds an open study up, in a sentence or two."""
        ready = ("released", "absent", "accepted" if self.submission.state == "offered" else "")
        late = "; ".join(_grouped(one for one in self.sites if one.state not in ready))
        sentences = [late and f"It waits for {late.rstrip('.')}.", self.startable, "" if self.serving else _NOT_SERVING]
        return " ".join(filter(None, sentences))

    def check_can_finish(self) -> None:
        """Raise the reason, if the study has ended without a result or needs its operator."""
        submission = self.submission
        if submission.open and submission.held:
            raise DptostError(f"{submission.study.name} is held up.", f"{self.startable} `dptost cancel` ends it.")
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
    enrolled = {site.name: site for site in sites.enrolled(store, serving=serving)}
    parts = records.participants(store, number)
    late = latecomers.among(enrolled.values(), submission, (one.site for one in parts))
    each = tuple(_of_site(one, enrolled[one.site], submission) for one in parts)
    return Progress(submission, each, serving, tuple(late) if submission.open or submission.state == "done" else ())


def _grouped(each: Iterable[SiteProgress]) -> list[str]:
    by_words = defaultdict(list)
    for one in each:
        by_words[one.words].append(one.site)
    return [f"{listed(names, 8)}: {'each ' * (len(names) > 1)}{words}" for words, names in by_words.items()]


def _of_site(one: Participant, site: Site, submission: Submission) -> SiteProgress:
    words = one.reason if one.state == "waiting" and one.reason else f"{_WORDS[one.state]} {one.reason}".strip()
    if one.state == "declined" and upgrades.lacking(site, submission.request):
        words = "declined. It must upgrade dptost for this study."
    if not (submission.open and one.state in ("asked", "waiting", "accepted")):
        return SiteProgress(one.site, one.state, words)
    if site.revoked:
        return SiteProgress(one.site, "revoked", "is revoked")
    if site.flag:
        return SiteProgress(one.site, "flagged", f"is flagged, and takes no part until `dptost unflag`. {site.flag}")
    if site.connected:
        return SiteProgress(one.site, one.state, words, one.state == "accepted")
    offline = _OFFLINE.get(site.standing, "is offline")
    words = offline if one.state == "asked" else f"{offline}, and {words}"
    return SiteProgress(one.site, "offline", words, one.state == "accepted")
